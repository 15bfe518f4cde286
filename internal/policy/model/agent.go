package model

import (
	"cmp"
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
	// DelegatedOnly keeps it from starting a session itself. It can only exchange a token that it is handed.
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

// KindAgent describes [Agent].
var KindAgent = newKind(Kind{Name: "agent", Segment: "agents", Parent: KindHost, Param: "agent"},
	field("host", PartOfID, func(a *Agent) *string { return &a.Host }),
	field("name", PartOfID, func(a *Agent) *string { return &a.Name }),
	restriction("humans", entryAdded, func(a *Agent) *[]string { return &a.Humans }),
	restriction("teams", entryAdded, func(a *Agent) *[]string { return &a.Teams }),
	restriction("max_trust", trustRaised(High), func(a *Agent) *Trust { return &a.MaxTrust }),
	restriction("delegated_only", turnedOff, func(a *Agent) *bool { return &a.DelegatedOnly }),
	restriction("disabled", turnedOff, func(a *Agent) *bool { return &a.Disabled }),
	field("public_key", Credential, func(a *Agent) *string { return &a.PublicKey }),
	field("secret", Credential, func(a *Agent) *Secret { return &a.Secret }),
	field("spiffe_id", Compared, func(a *Agent) *string { return &a.SPIFFEID }),
	field("trusted_issuer", Credential, func(a *Agent) *string { return &a.TrustedIssuer }),
	field("subject", Credential, func(a *Agent) *string { return &a.Subject }),
	field("secret_version", Credential, func(a *Agent) **int64 { return &a.SecretVersion }),
	derived("has_secret", "secret", Credential, func(a *Agent) *bool { return &a.HasSecret }),
)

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

// KeepSecrets implements [SecretKeeper].
func (a *Agent) KeepSecrets(old Object) (ps Problems) {
	was, _ := old.(*Agent)
	ps.Check("secret", keepSecret(&a.Secret, cmp.Or(was, new(Agent)).Secret, true))
	return ps
}

// KeepsSessions implements [SessionSource]. Sessions end if the credential is replaced, or the agent may do less.
func (a *Agent) KeepsSessions(old Object) bool {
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
	declared := slices.DeleteFunc(credentials, func(set bool) bool { return !set })
	if len(declared) != 1 {
		ps.Check("public_key", errors.New("an agent has one credential: set exactly one of public_key, secret_wo, spiffe_id and trusted_issuer"), "secret", "has_secret", "spiffe_id", "trusted_issuer")
	}
	return ps
}
