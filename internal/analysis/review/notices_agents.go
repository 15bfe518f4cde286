package review

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// noteIdentities reports changes in how agents, jobs and servers prove who they
// are, and in whom an agent may act for.
func (r *Report) noteIdentities() {
	for _, c := range r.changes {
		switch {
		case c.ref.Kind == model.KindAgent:
			r.noteAgent(c)
		case c.ref.Kind == model.KindTrustedIssuer:
			r.noteIssuer(c)
		case c.before == nil || c.after == nil:
		case c.ref.Kind == model.KindHost:
			r.noteHostBinding(c)
		case c.ref.Kind == model.KindServer:
			r.notePeer(c)
		}
	}
	r.noteNewPrincipals()
	slices.SortStableFunc(r.Notices, riskiestFirst)
}

// worstViaAgent is the most that an agent can do for some people, and at least Read.
func (r *Report) worstViaAgent(agent *model.Agent, principals []access.Who) model.Effect {
	return worse(model.Read, access.WorstThrough(r.after, agent, principals, r.tools, r.now))
}

func trustOrHigh(t model.Trust) model.Trust { return cmp.Or(t, model.High) }

func (r *Report) credential(a *model.Agent) string {
	switch {
	case a.PublicKey != "":
		return "a private key"
	case a.SPIFFEID != "":
		return "the SVID " + r.name(a.SPIFFEID)
	case a.TrustedIssuer != "":
		return "a token of issuer " + r.name(a.TrustedIssuer) + " for " + r.name(a.Subject)
	}
	return "its secret"
}

func (r *Report) noteAgent(c change) {
	was, _ := c.before.(*model.Agent)
	is, _ := c.after.(*model.Agent)
	what := r.title(c.ref)
	if is == nil {
		r.notice(c, "agent", "", "%s is removed, and its sessions end", what)
		return
	}
	// A preview holds no secret. A new one shows in its version, or in the credential that it replaces.
	changed, verb := c.fields.Except("secret", "has_secret"), "is added"
	if was != nil {
		if len(changed) == 0 {
			return
		}
		verb = "changes its " + attributeList(changed)
	}
	if is.Disabled {
		r.notice(c, "agent", "", "%s %s: it is disabled", what, verb)
		return
	}
	principals := access.Principals(r.after.Host(is.Host), is)
	var widens model.Effect
	if was == nil || changed.Except("humans", "teams").MayGain() { // noteNewPrincipals judges those two
		widens = r.worstViaAgent(is, principals)
	}
	terms := fmt.Sprintf("with up to %s trust", trustOrHigh(is.MaxTrust))
	if is.DelegatedOnly {
		terms += ", once it is handed a token"
	}
	r.notice(c, "agent", widens, "%s %s: whoever has %s may act for %s, %s", what, verb, r.credential(is), cmp.Or(r.few(principals, 5), "no one"), terms)
}

// noteNewPrincipals reports those for whom an agent could not act before, whether
// it is the agent that changes, or a team or a user.
func (r *Report) noteNewPrincipals() {
	for is := range r.after.Hosts() {
		was := r.before.Host(is.Name)
		if was == nil || was == is {
			continue
		}
		for _, agent := range is.Agents(func(a *policy.DeclaredAgent) bool { return was.Agent(a.Name) != nil }) {
			old := was.Agent(agent.Name)
			joined := slices.DeleteFunc(access.Principals(is, agent.Agent), func(w access.Who) bool { return was.ActsFor(old, new(w.Subject())) })
			if len(joined) > 0 {
				r.notice(change{ref: agent.Ref()}, "agent_acts_for", r.worstViaAgent(agent.Agent, joined), "%s may now act for %s", r.title(agent.Ref()), r.few(joined, 5))
			}
		}
	}
}

func (r *Report) noteIssuer(c change) {
	was, _ := c.before.(*model.TrustedIssuer)
	is, _ := c.after.(*model.TrustedIssuer)
	what, verb := r.title(c.ref), "is added"
	if is == nil {
		r.notice(c, "trusted_issuer", "", "%s is removed, and what rests on it ends", what)
		return
	}
	if was != nil {
		verb = "changes its " + attributeList(c.fields) + ", which ends what rests on it"
	}
	if is.Disabled {
		r.notice(c, "trusted_issuer", "", "%s %s: it is disabled", what, verb)
		return
	}
	var widens model.Effect
	if was == nil || c.fields.MayGain() {
		widens = worse(model.Read, r.worstViaIssuer(is))
	}
	var conditions []string
	for _, claim := range slices.Sorted(maps.Keys(is.Claims)) {
		conditions = append(conditions, r.name(claim)+" = "+r.name(is.Claims[claim]))
	}
	whom := string(cmp.Or(is.Use, model.ForAgents))
	if is.Use == model.ForHumans {
		whom += " at " + r.name("["+strings.Join(is.AllowedDomains, ", ")+"]")
	}
	if is.Use != model.ForAdmins {
		whom += fmt.Sprintf(", with up to %s trust", trustOrHigh(is.MaxTrust))
	}
	r.notice(c, "trusted_issuer", widens, "%s %s: a token of %s with %s stands for %s", what, verb, r.url(is.Issuer), cmp.Or(access.Few(conditions, 5), "any claims"), whom)
}

// worstViaIssuer is the most that those for whom an issuer vouches can do.
func (r *Report) worstViaIssuer(issuer *model.TrustedIssuer) (worst model.Effect) {
	switch host := r.after.Host(issuer.Host); issuer.Use {
	case model.ForAdmins:
		return r.reachOfBindings(func(b *model.RoleBinding) bool { return slices.Contains(b.TrustedIssuers, issuer.Ref().ID()) })
	case model.ForHumans:
		if len(r.destructiveCallersOn(issuer.Host)) > 0 {
			return model.Destructive
		}
	default:
		for _, agent := range host.Agents(func(a *policy.DeclaredAgent) bool {
			return a.TrustedIssuer == issuer.Name || strings.HasPrefix(a.SPIFFEID, issuer.Issuer+"/")
		}) {
			worst = worse(worst, r.worstViaAgent(agent.Agent, access.Principals(host, agent.Agent)))
		}
	}
	return worst
}

func (r *Report) noteHostBinding(c change) {
	switch was, is := c.before.(*model.Host), c.after.(*model.Host); {
	case was.RequireBoundTokens && !is.RequireBoundTokens:
		r.notice(c, "bound_tokens", r.worstSelected(c.ref, model.Selector{}), "%s no longer requires bound tokens, so a stolen token can work", r.title(c.ref))
	case !was.RequireBoundTokens && is.RequireBoundTokens:
		r.notice(c, "bound_tokens", "", "%s requires bound tokens, so sessions with none are refused", r.title(c.ref))
	}
}

// notePeer reports what a server speaks, what is proved to it, and how it is recognised.
func (r *Report) notePeer(c change) {
	was, is, what := c.before.(*model.Server), c.after.(*model.Server), r.title(c.ref)
	if from, to := was.Protocol.OrDefault(), is.Protocol.OrDefault(); from != to {
		r.notice(c, "protocol", model.Destructive, "%s changes its protocol from %s to %s: its grants and controls now apply to other tools", what, from, to)
	}
	// A server may filter what it returns by the transaction token.
	for _, proof := range c.fields.Only("transaction_tokens", "sign_tools") {
		r.notice(c, proof.Name, r.gainOn(c.ref, model.Changes{proof}), "%s sets %s to %v", what, proof.Name, proof.Value(is))
	}
	if changed := c.fields.Only("ca_certificates", "spiffe_id"); len(changed) > 0 {
		if was.SPIFFEID == is.SPIFFEID && onlyDropsAuthorities(was.CACertificates, is.CACertificates) {
			r.notice(c, "server_trust", "", "%s changes its ca_certificates, and trusts no new authority", what)
		} else {
			r.notice(c, "server_trust", model.Destructive, "%s changes its %s: another party may be able to answer as it, and get its calls and credential", what, attributeList(changed))
		}
	}
}

// onlyDropsAuthorities is false where either side is the system's.
func onlyDropsAuthorities(was, is string) bool {
	old, _ := model.ParseCertificates(was)
	now, _ := model.ParseCertificates(is)
	return len(now) > 0 && !slices.ContainsFunc(now, func(cert *x509.Certificate) bool { return !slices.ContainsFunc(old, cert.Equal) })
}
