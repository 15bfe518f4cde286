package policy

import (
	"cmp"
	"crypto"
	"errors"
	"slices"
	"strings"
)

// Agent is a program that proves who it is, and acts for people without a browser.
type Agent struct {
	Host string `json:"host"`
	Name string `json:"name"`
	// Humans and the members of Teams are whom it may act for.
	Humans []string `json:"humans,omitzero"`
	Teams  []string `json:"teams,omitzero"`
	// MaxTrust stands in for the level that a person would consent to.
	MaxTrust Trust `json:"max_trust,omitzero"`
	// DelegatedOnly keeps it from starting a session on its own word.
	DelegatedOnly bool `json:"delegated_only,omitzero"`
	Disabled      bool `json:"disabled,omitzero"`

	// Its credential is one of these: PEM public keys, a write-only secret, a SPIFFE
	// ID, or the subjects of a trusted issuer that match a pattern.
	PublicKey     string `json:"public_key,omitzero"`
	Secret        Secret `json:"secret,omitzero"`
	SPIFFEID      string `json:"spiffe_id,omitzero"`
	TrustedIssuer string `json:"trusted_issuer,omitzero"`
	Subject       string `json:"subject,omitzero"`

	SecretVersion *int64 `json:"secret_version,omitzero"`
	// HasSecret is read-only.
	HasSecret bool `json:"has_secret,omitzero"`
}

// Ref implements [Object].
func (a *Agent) Ref() Ref { return KindAgent.Ref(a.Host, a.Name) }

// SetDefaults implements [Defaulter].
func (a *Agent) SetDefaults() { a.MaxTrust, a.HasSecret = cmp.Or(a.MaxTrust, High), a.Secret != "" }

// Redacted implements [SecretHolder].
func (a *Agent) Redacted() Object {
	public := *a
	public.Secret = ""
	return &public
}

// Inherit implements [Heir].
func (a *Agent) Inherit(old Object) (ps Problems) {
	was, _ := old.(*Agent)
	ps.Check("secret", inherit(&a.Secret, cmp.Or(was, new(Agent)).Secret, true))
	return ps
}

// Continues implements [Successor]. What an old credential opened ends with it.
func (a *Agent) Continues(old Object) bool {
	o := old.(*Agent)
	return a.Disabled == o.Disabled && (o.DelegatedOnly || !a.DelegatedOnly) && a.MaxTrust.Rank() >= o.MaxTrust.Rank() &&
		strings.Contains(a.PublicKey, strings.TrimSpace(o.PublicKey)) && a.Secret == o.Secret &&
		a.SPIFFEID == o.SPIFFEID && a.TrustedIssuer == o.TrustedIssuer && a.Subject == o.Subject
}

// Validate implements [Object].
func (a *Agent) Validate() (ps Problems) {
	ps.checkNamed(a.Host, a.Name)
	CheckEach(&ps, "humans", a.Humans, MaxMembers, CheckEmail)
	CheckEach(&ps, "teams", a.Teams, MaxListEntries, CheckName)
	if a.Humans == nil && a.Teams == nil {
		ps.Check("humans", errors.New("an agent acts for someone: set humans or teams"), "teams")
	}
	ps.Check("max_trust", optional(a.MaxTrust, CheckTrust))
	ps.Check("public_key", optional(a.PublicKey, func(s string) error { _, err := ParsePublicKeys(s); return err }))
	ps.Check("secret", optional(a.Secret, checkRandomSecret))
	ps.Check("spiffe_id", optional(a.SPIFFEID, checkSPIFFEID))
	ps.Check("trusted_issuer", optional(a.TrustedIssuer, CheckName))
	ps.Check("subject", optional(a.Subject, checkShortText))
	if (a.TrustedIssuer == "") != (a.Subject == "") {
		ps.Check("subject", errors.New("a federated credential is a trusted_issuer and a subject: set both"), "trusted_issuer")
	}
	credentials := []bool{a.PublicKey != "", a.Secret != "" || a.HasSecret, a.SPIFFEID != "", a.TrustedIssuer != ""}
	if len(selected(credentials, func(set bool) bool { return set })) != 1 {
		ps.Check("public_key", errors.New("an agent has one credential: set exactly one of public_key, secret_wo, spiffe_id and trusted_issuer"), "secret", "has_secret", "spiffe_id", "trusted_issuer")
	}
	return ps
}

// DeclaredAgent is an agent as a host holds it.
type DeclaredAgent struct {
	*Agent
	Born uint64
	// Keys is the parsed PublicKey.
	Keys   []crypto.PublicKey
	humans map[string]bool
}

func declareAgent(a *Agent, born uint64) *DeclaredAgent {
	keys, _ := ParsePublicKeys(a.PublicKey)
	return &DeclaredAgent{a, born, keys, setOf(a.Humans, FoldEmail)}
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

// LocksOut reports whether an address is that of a disabled user.
func (h *HostPolicy) LocksOut(human string) bool {
	user := h.users.get(human).Object
	return user != nil && user.Disabled
}

// aliasOf returns the SPIFFE ID by which policy may also name an agent, or "".
func (h *HostPolicy) aliasOf(agent string) string {
	if a := h.agents.get(agent); a != nil {
		return a.SPIFFEID
	}
	return ""
}
