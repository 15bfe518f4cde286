package review

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/tfplan"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func authority(t *testing.T) string {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		t.Fatal(err)
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}

const botID, al, bo = "spiffe://example.com/bot", "al@example.com", "bo@example.com"

func TestAgentsInADiff(t *testing.T) {
	type (
		agent  = model.Agent
		issuer = model.TrustedIssuer
		srv    = model.Server
		claims = map[string]string
		list   = []string
	)
	bot := func(a agent) objects {
		a.Host, a.Name, a.HasSecret = "acme", "bot", a.SPIFFEID+a.TrustedIssuer == ""
		if a.Humans == nil && a.Teams == nil {
			a.Humans = list{al}
		}
		return objects{&a}
	}
	ci := func(i issuer) objects {
		i.Host, i.Name, i.Issuer, i.Audience = "acme", "ci", "https://ci.example.com", "gate"
		return objects{&i}
	}
	git := func(s srv) objects {
		s.Host, s.Name, s.URL = "acme", "git", "https://git.example.com"
		return objects{&s}
	}
	on := func(name string, g model.Grant, more ...model.Object) objects {
		return append(more, grant("git", name, model.High, g))
	}
	host := func(bound bool) objects {
		return objects{&model.Host{Name: "acme", URL: "https://mcp.example.com", RequireBoundTokens: bound}}
	}
	var (
		open       = on("al", model.Grant{Human: al}, server("git"), grant("git", "bo", model.Medium, model.Grant{Human: bo}))
		forAl      = on("al", model.Grant{Human: al})
		bound      = on("al", model.Grant{Human: al, RequireBoundTokens: true})
		federated  = append(bot(agent{TrustedIssuer: "ci", Subject: "x"}), open...)
		wide, main = issuer{Claims: claims{"sub": "repo:*"}}, issuer{Claims: claims{"sub": "repo:main"}}
		admins     = ci(issuer{Use: model.ForAdmins, Claims: main.Claims})
		binding    = objects{&model.RoleBinding{Name: "b", Role: model.PlatformAdmin, TrustedIssuers: list{"acme/ci"}}}
		ca, other  = authority(t), authority(t)
		check      = func(actions ...string) objects { return git(srv{Protocol: model.Check, Actions: actions}) }
	)
	for name, c := range map[string]struct {
		both, was, is objects
		widest        model.Effect
		want          string
	}{
		"an agent is added":        {open, nil, bot(agent{}), model.Destructive, "whoever has its secret may act for al@example.com"},
		"one with a low ceiling":   {open, nil, bot(agent{MaxTrust: model.Low}), model.Read, "up to low trust"},
		"its ceiling rises":        {open, bot(agent{MaxTrust: model.Low}), bot(agent{MaxTrust: model.Medium}), model.Write, "changes its max_trust"},
		"its ceiling falls":        {open, bot(agent{}), bot(agent{MaxTrust: model.Low}), "", "changes its max_trust"},
		"it gets a person":         {open, bot(agent{}), bot(agent{Humans: list{al, bo}}), model.Write, "may now act for bo@example.com"},
		"it loses one":             {open, bot(agent{Humans: list{al, bo}}), bot(agent{}), "", "changes its humans"},
		"its team grows":           {append(bot(agent{Teams: list{"t"}}), open...), objects{team("t", "bo")}, objects{team("t", "bo", "al")}, model.Destructive, "may now act for al@example.com"},
		"its credential changes":   {open, bot(agent{}), bot(agent{SPIFFEID: botID}), model.Destructive, "the SVID " + botID},
		"it may start sessions":    {open, bot(agent{DelegatedOnly: true}), bot(agent{}), model.Destructive, "changes its delegated_only"},
		"it is disabled":           {open, bot(agent{}), bot(agent{Disabled: true}), "", "it is disabled"},
		"an ID makes grants match": {on("id", model.Grant{Agent: botID}, server("git")), bot(agent{}), bot(agent{SPIFFEID: botID}), model.Destructive, "anyone via agent bot gains delete_"},
		"a lost ID lifts a deny": {on("id", model.Grant{Agent: botID, AllowedEffects: []model.Effect{}, DenyTools: list{"delete_repo"}}, open...),
			bot(agent{SPIFFEID: botID}), nil, model.Destructive, "al@example.com via agent bot gains delete_repo"},

		"an issuer is added":      {federated, nil, ci(main), model.Destructive, "with sub = repo:main stands for agents"},
		"its claims loosen":       {federated, ci(main), ci(wide), model.Destructive, "changes its claims"},
		"its claims go":           {federated, ci(main), ci(issuer{}), model.Destructive, "any claims"},
		"its claims tighten":      {federated, ci(wide), ci(main), "", "changes its claims"},
		"no agent rests on it":    {open, nil, ci(main), model.Read, "is added"},
		"one for admins is added": {binding, nil, admins, model.Destructive, "stands for admins"},
		"its jobs get a role":     {admins, nil, binding, model.Destructive, "makes the jobs of issuer acme/ci platform_admin"},

		"a grant drops binding":   {git(srv{}), bound, forAl, model.Destructive, "high trust and a bound token → high trust"},
		"a grant gets it":         {git(srv{}), forAl, bound, "", "can less easily call"},
		"a second grant has none": {append(git(srv{}), bound...), nil, on("too", model.Grant{Human: al}), model.Destructive, "can more easily call"},
		"a host drops binding":    {open, host(true), host(false), model.Destructive, "no longer requires bound tokens"},
		"a host gets it":          {open, host(false), host(true), "", "requires bound tokens"},

		"proof is turned off":  {nil, git(srv{TransactionTokens: true}), git(srv{}), model.Destructive, "sets transaction_tokens to false"},
		"proof is turned on":   {nil, git(srv{}), git(srv{TransactionTokens: true}), "", "sets transaction_tokens to true"},
		"an authority is new":  {nil, git(srv{CACertificates: ca}), git(srv{CACertificates: ca + other}), model.Destructive, "another party"},
		"an authority goes":    {nil, git(srv{CACertificates: ca + other}), git(srv{CACertificates: ca}), "", "no new authority"},
		"all authorities go":   {nil, git(srv{CACertificates: ca}), git(srv{}), model.Destructive, "another party"},
		"the protocol changes": {forAl, git(srv{}), git(srv{Protocol: model.A2A}), model.Destructive, "SendMessage"},
		"a peer is added":      {nil, nil, append(git(srv{Protocol: model.A2A}), forAl...), model.Admin, "gains CreateTaskPushNotificationConfig"},
		"an action is added":   {forAl, check("get_x"), check("get_x", "delete_x"), model.Destructive, "gains delete_x"},
		"an action goes":       {forAl, check("get_x", "delete_x"), check("get_x"), "", "loses delete_x"},
	} {
		r := reviewOf(t, append(c.was, c.both...), append(c.is, c.both...), knownTools)
		if got := render(t, r)["txt"]; r.Widest() != c.widest || !strings.Contains(strings.Join(strings.Fields(got), " "), c.want) || len(r.Undetermined) > 0 {
			t.Errorf("%s: widest %q, want %q and %q in\n%s", name, r.Widest(), c.widest, c.want, got)
		}
	}
}

func TestASecretThatIsKnownOnlyAfterApplyIsStillACredential(t *testing.T) {
	plan, err := tfplan.Read(strings.NewReader(`{"format_version":"1.2","resource_changes":[{"address":"mcpgate_agent.bot","type":"mcpgate_agent",
		"change":{"actions":["create"],"after":{"host":"acme","name":"bot","humans":["al@example.com"]},"after_unknown":{"has_secret":true}}}]}`))
	if err != nil {
		t.Fatal(err)
	}
	if got := OfPlan(plan, at.Snapshot(), knownTools, at.Now).Summary(1); !strings.Contains(got[0], "whoever has its secret") {
		t.Error(got)
	}
}

func TestExplainFollowsChainsAndBinding(t *testing.T) {
	peer := server("git")
	peer.Protocol = model.A2A
	srv, _ := at.Snapshot(peer,
		grant("git", "worker", model.High, model.Grant{Agent: "worker", RequireBoundTokens: true}),
		grant("git", "streamer", model.High, model.Grant{Agent: "streamer", AllowTools: []string{"SendStreamingMessage"}}),
	).Host("acme").Server("git")
	for want, sub := range map[string]policy.Subject{
		"the token must be bound":                   {Agent: "worker"},
		"worker: it requires a token that is bound": {Agent: "worker", Bearer: true},
		"what follows is for planner":               {Agent: "worker", Via: []string{"planner"}},
		"a call of SendMessage, which":              {Agent: "streamer"},
	} {
		sub.Trust = model.High
		e := Explain(srv, &policy.Request{Subject: sub, Method: mcp.MethodCallTool, Tool: srv.FixedTool("SendStreamingMessage"), Now: at.Now}, "it", nil)
		if got := fmt.Sprint(e); !strings.Contains(got, want) || e.Steps[len(e.Steps)-1].Passed != e.Allowed {
			t.Errorf("no %q in %s", want, got)
		}
	}
}
