package oauth_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// handOn delegates a token to an agent from [gate.declare], and returns that agent's token.
func (g gate) handOn(token, to string, pairs ...string) string {
	g.t.Helper()
	return g.exchange(g.exchange(token, append([]string{"delegate_to", to}, pairs...)...).token(), as(to)...).token()
}

func TestDelegationOnlyNarrows(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.declare("a", "b", "c")
	g.setAgent("bobs", model.Agent{Secret: model.Secret(secretOf("bobs")), Humans: []string{bob}})
	g.setAgent("timid", model.Agent{Secret: model.Secret(secretOf("timid")), MaxTrust: model.Low, DelegatedOnly: true})
	g.Put(&model.Server{Host: "acme", Name: "wiki", URL: g.Up.URL}, &model.Grant{Host: "acme", Server: "wiki", Name: "c", Agent: "c", MaxTrust: model.High})
	a := g.login("a").token()
	b := g.handOn(a, "b", "trust", "medium", "expires_in", "600", "authorization_details", tools("get_issue", "create_issue", "delete_repo"))
	for _, token := range []string{b, g.handOn(b, "c"), g.exchange(b, as("c")...).token()} {
		g.call(token, "create_issue", allowed)
		g.call(token, "delete_repo", "trust_too_low")
		g.call(token, "get_secret", "outside_scope")
		if life := time.Until(must(claimsOf(token).GetExpirationTime()).Time); life > 602*time.Second {
			t.Errorf("the token lasts %s", life)
		}
	}
	g.call(a, "delete_repo", allowed)
	g.call(g.handOn(a, "timid"), "create_issue", "trust_too_low")

	for _, c := range []struct{ name, value, code, words string }{
		{"trust", "high", "invalid_scope", "trust goes up to medium"},
		{"scope", "trust:high", "invalid_scope", "only be narrowed"},
		{"authorization_details", tools("get_issue", "get_secret"), "invalid_scope", "outside the scope"},
		{"expires_in", "900", "invalid_scope", "lifetime"},
		{"resource", g.GatewayURL + "/mcp/wiki", "invalid_target", "another server"},
		{"human", bob, "invalid_request", "another person"},
	} {
		g.exchange(b, "delegate_to", "c", c.name, c.value).refused(c.code, c.words)
		g.exchange(b, as("c", c.name, c.value)...).refused(c.code, c.words)
		g.exchange(g.exchange(b, "delegate_to", "c").token(), as("c", c.name, c.value)...).refused(c.code, c.words)
	}
	g.exchange(a, "delegate_to", "bobs").refused("unauthorized_client", "may not act for")
	g.exchange(a, as("bobs")...).refused("unauthorized_client", "may not act for")
	g.exchange(a, "delegate_to", "nobody").refused("invalid_target", "enabled mcpgate_agent")
	g.exchange(a).refused("invalid_client", "no enabled mcpgate_agent")

	handOver := g.exchange(a, "delegate_to", "b").token()
	g.call(handOver, "get_issue", "invalid_token")
	g.exchange(handOver, as("c")...).refused("invalid_request", "another agent")
	g.exchange(handOver, "client_id", "b").refused("invalid_client", "no enabled mcpgate_agent")
	g.WantNowhere(handOver)
	g.exchange(handOver, as("b")...).token()
	g.exchange(handOver, as("b")...).refused("invalid_request", "been used")
}

func TestAChainAndItsLinks(t *testing.T) {
	t.Parallel()
	g, names := start(t), []string{"a", "b", "c", "d", "e", "f", "g"}
	g.declare(names...)
	tokens := []string{g.login("a").token()}
	for _, name := range names[1:6] {
		tokens = append(tokens, g.handOn(tokens[len(tokens)-1], name))
	}
	last, sibling := tokens[5], g.handOn(tokens[1], "g")
	g.call(last, "delete_repo", allowed)
	if r := g.Audit("tool=delete_repo")[0]; r.Human != alice || r.Agent != "f" || !slices.Equal(r.Chain, names[:5]) {
		t.Errorf("%+v", r)
	}
	if act := string(must(json.Marshal(claimsOf(tokens[2])["act"]))); act != `{"act":{"act":{"sub":"a"},"sub":"b"},"sub":"c"}` {
		t.Errorf("act is %s", act)
	}
	for _, c := range []struct{ token, to, words string }{
		{last, "g", "5 hops"}, {tokens[0], "a", "to itself"}, {tokens[2], "c", "to itself"}, {tokens[2], "a", "in the chain already"},
	} {
		g.exchange(c.token, "delegate_to", c.to).refused("invalid_request", c.words)
		g.exchange(c.token, as(c.to)...).refused("invalid_request", c.words)
	}

	waiting, wantEnded := g.exchange(tokens[3], "delegate_to", "g").token(), g.stream(last)
	must(g.Admin.RevokeSessions(t.Context(), adminapi.SessionFilter{ID: claimsOf(tokens[2])["sid"].(string)}))
	wantEnded()
	g.exchange(waiting, as("g")...).refused("invalid_grant", "revoked")
	g.exchange(tokens[3], "delegate_to", "g").refused("invalid_request", "session has ended")
	g.Restart()
	for _, token := range tokens[2:] {
		g.call(token, "get_issue", revoked)
	}
	for _, token := range []string{tokens[0], tokens[1], sibling} {
		g.call(token, "get_issue", allowed)
	}

	g.Delete(model.KindAgent.Ref("acme", "b"))
	g.call(sibling, "get_issue", revoked)
	g.call(tokens[0], "get_issue", allowed)
}

func TestEveryAgentOfAChainIsHeldToItsOwnPolicy(t *testing.T) {
	t.Parallel()
	g, chain := start(t), []string{"a", "b", "c"}
	g.declare("a", "b", "c", "free")
	g.Delete(model.KindGrant.Ref("acme", "tracker", "alice"))
	grant := func(agent string, grant model.Grant) {
		grant.Host, grant.Server, grant.Name, grant.Agent, grant.MaxTrust = "acme", "tracker", agent, agent, cmp.Or(grant.MaxTrust, model.High)
		g.Put(&grant)
	}
	own := map[string]string{}
	for _, agent := range append(chain, "free") {
		grant(agent, model.Grant{})
		own[agent] = g.login(agent).token()
	}
	token := g.handOn(g.handOn(own["a"], "b"), "c")
	for _, agent := range chain {
		for outcome, narrow := range map[string]model.Grant{
			"no_grant":                {Disabled: true},
			"tool_denied":             {DenyTools: []string{"create_*"}},
			"tool_not_granted":        {AllowTools: []string{"get_*"}},
			"side_effect_not_allowed": {AllowedEffects: []model.Effect{model.Read}},
			"trust_too_low":           {MaxTrust: model.Low},
			"binding_required":        {RequireBoundTokens: true},
		} {
			grant(agent, narrow)
			g.call(token, "create_issue", outcome)
		}
		grant(agent, model.Grant{AllowTools: []string{"get_issue"}})
		if list := daemontest.NewAgent(t, g.GatewayURL+"/mcp", token).Request("tools/list", "{}").Text(); !strings.Contains(list, "get_issue") || strings.Contains(list, "create_issue") {
			t.Errorf("with %s limited, the list is %s", agent, list)
		}
		g.Up.Take()
		grant(agent, model.Grant{})

		guard := daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			question, _ := io.ReadAll(r.Body)
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprintf(w, `{"decision":%t}`, !strings.Contains(string(question), `"`+agent+`"`))
		}))
		for _, c := range []struct {
			control model.Object
			// first is what the agent calls by itself beforehand, if anything.
			first, outcome string
		}{
			{&model.Rule{Host: "acme", Name: agent, Cedar: `forbid (principal, action, resource) when { context.agent == "` + agent + `" };`}, "", "rule_denied"},
			{&model.Guard{Host: "acme", Name: agent, Tier: model.Spot, URL: guard, Timeout: "30s"}, "", "guard_denied"},
			{&model.RateLimit{Host: "acme", Name: agent, Calls: 1, Window: "1h", Per: []string{"agent"}}, "get_issue", "rate_limited"},
			{&model.SequenceRule{Host: "acme", Name: agent, After: []string{"*/get_secret"}, Then: []string{"*/create_issue"}, Scope: "agent"}, "get_secret", "sequence_denied"},
		} {
			if g.Put(c.control); c.first != "" {
				g.call(own[agent], c.first, allowed)
			}
			g.call(token, "create_issue", c.outcome)
			g.call(own["free"], "create_issue", allowed)
			g.Delete(c.control.Ref())
			g.call(token, "create_issue", allowed)
		}
	}

	// What the last agent does counts for those above it too.
	g.Put(&model.SequenceRule{Host: "acme", Name: "up", After: []string{"*/get_secret"}, Then: []string{"*/send_message"}, Scope: "agent"},
		&model.RateLimit{Host: "acme", Name: "up", Calls: 1, Window: "1h", Per: []string{"agent"}, Tools: []string{"get_secret"}})
	g.call(token, "get_secret", allowed)
	g.call(own["a"], "send_message", "sequence_denied")
	g.call(own["a"], "get_secret", "rate_limited")
}

func TestDelegatingBoundTokens(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.declare("a", "b")
	a, b := g.proving(newKey()), g.proving(newKey())
	bound := a.login("a").token()
	g.exchange(bound, "delegate_to", "b").refused("invalid_dpop_proof", "bound to a key")
	b.exchange(bound, as("b")...).refused("invalid_grant", "another key")
	g.exchange(a.exchange(bound, "delegate_to", "b").token(), as("b")...).refused("invalid_dpop_proof", "must be too")
	below := b.exchange(a.exchange(bound, "delegate_to", "b").token(), as("b")...).token()
	b.call(below, "get_issue", allowed)
	a.call(below, "get_issue", "invalid_token")

	// Binding the receiver's token does not meet what the sender's grant requires.
	belowBearer := b.exchange(g.login("a").token(), as("b")...).token()
	g.Put(&model.Grant{Host: "acme", Server: "tracker", Name: "a", Agent: "a", MaxTrust: model.Medium})
	g.SetGrant("alice", model.Grant{RequireBoundTokens: true})
	b.call(belowBearer, "create_issue", allowed)
	b.call(belowBearer, "delete_repo", "binding_required")
	b.call(below, "delete_repo", allowed)
	g.SetHost(model.Host{RequireBoundTokens: true})
	b.call(belowBearer, "get_issue", "binding_required")
	b.call(below, "get_issue", allowed)
}

func TestDelegatingWhatAPersonConsentedTo(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.declare("helper")
	p := g.Portal()
	c, b := p.Client(), p.SignIn("alice")
	parent := c.Connect(b, "medium")
	token := g.handOn(parent.Access, "helper")
	g.call(token, "create_issue", allowed)
	g.call(token, "delete_repo", "trust_too_low")
	if r := g.Audit("tool=create_issue")[0]; !slices.Equal(r.Chain, []string{c.ID}) {
		t.Errorf("%+v", r)
	}
	c.Refresh(parent.Refresh).Tokens()
	g.call(token, "create_issue", allowed)

	waiting := g.exchange(parent.Access, "delegate_to", "helper").token()
	parent = c.Connect(b, "low")
	g.call(token, "get_issue", revoked)
	g.exchange(waiting, as("helper")...).refused("invalid_grant", "narrowed")

	token = g.handOn(parent.Access, "helper")
	b.Get(g.GatewayURL+"/agents").Want(http.StatusOK, "helper")
	c.Revoke(parent.Refresh).Want(http.StatusOK)
	g.call(token, "get_issue", revoked)
}
