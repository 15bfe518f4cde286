package policy

import (
	"crypto"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// DeclaredAgent is an agent as a host holds it.
type DeclaredAgent struct {
	*model.Agent
	CreateRevision uint64
	// Keys is the parsed PublicKey.
	Keys   []crypto.PublicKey
	humans map[string]bool
}

func declareAgent(a *model.Agent, createRevision uint64) *DeclaredAgent {
	keys, _ := model.ParsePublicKeys(a.PublicKey)
	return &DeclaredAgent{a, createRevision, keys, setOf(a.Humans, model.FoldEmail)}
}

// Agent returns an agent that is declared and enabled, or nil.
func (h *HostPolicy) Agent(name string) *DeclaredAgent {
	if a := h.agents.get(name); a != nil && !a.Disabled {
		return a
	}
	return nil
}

// Agents returns the enabled agents that match, in name order.
func (h *HostPolicy) Agents(match func(*DeclaredAgent) bool) []*DeclaredAgent {
	return selected(slices.Collect(h.agents.under("")), func(a *DeclaredAgent) bool { return !a.Disabled && match(a) })
}

// ActsFor reports whether an agent may act for a subject's human.
func (h *HostPolicy) ActsFor(a *DeclaredAgent, sub *Subject) bool {
	return (a.humans[sub.Human] || h.inAnyTeam(sub, a.Teams)) && !h.LocksOut(sub.Human)
}

// aliasOf returns the SPIFFE ID by which policy may also name an agent, or "".
func (h *HostPolicy) aliasOf(agent string) string {
	if a := h.agents.get(agent); a != nil {
		return a.SPIFFEID
	}
	return ""
}

// Issuer returns a trusted issuer that is declared and enabled.
func (h *HostPolicy) Issuer(name string) Declaration[*model.TrustedIssuer] {
	if d := h.issuers.get(name); d.Object != nil && !d.Object.Disabled {
		return d
	}
	return Declaration[*model.TrustedIssuer]{}
}

// Issuers returns the enabled issuers that have a use, in name order.
func (h *HostPolicy) Issuers(use model.IssuerUse) []Declaration[*model.TrustedIssuer] {
	return selected(slices.Collect(h.issuers.under("")), func(d Declaration[*model.TrustedIssuer]) bool { return !d.Object.Disabled && d.Object.Use == use })
}

func selected[T any](list []T, keep func(T) bool) (kept []T) {
	for _, entry := range list {
		if keep(entry) {
			kept = append(kept, entry)
		}
	}
	return kept
}
