package policy

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// ProviderType is the protocol of an identity provider.
type ProviderType string

// OIDC is OpenID Connect.
const OIDC ProviderType = "oidc"

// ProviderTypes lists the protocols.
var ProviderTypes = []ProviderType{OIDC}

// IdentityProvider is an outside service at which people sign in.
type IdentityProvider struct {
	Host        string       `json:"host"`
	Name        string       `json:"name"`
	Type        ProviderType `json:"type,omitzero"`
	DisplayName string       `json:"display_name,omitzero"`
	Issuer      string       `json:"issuer"`
	ClientID    string       `json:"client_id"`
	// Scopes are asked for besides openid, email and profile.
	Scopes []string `json:"scopes,omitzero"`
	// AllowedDomains limits whose addresses the provider may vouch for. Nil
	// sets no limit.
	AllowedDomains []string `json:"allowed_domains,omitzero"`
	// TrustEmail accepts an address where the provider says nothing about
	// having verified it. One that it calls unverified is never accepted.
	TrustEmail  bool   `json:"trust_email,omitzero"`
	GroupsClaim string `json:"groups_claim,omitzero"`
	Disabled    bool   `json:"disabled,omitzero"`

	// ClientSecret is write-only.
	ClientSecret        Secret `json:"client_secret,omitzero"`
	ClientSecretVersion *int64 `json:"client_secret_version,omitzero"`
	// HasClientSecret is read-only.
	HasClientSecret bool `json:"has_client_secret,omitzero"`
}

// Ref implements [Object].
func (p *IdentityProvider) Ref() Ref { return KindIdentityProvider.Ref(p.Host, p.Name) }

// SetDefaults implements [Defaulter].
func (p *IdentityProvider) SetDefaults() {
	p.Type, p.GroupsClaim = cmp.Or(p.Type, OIDC), cmp.Or(p.GroupsClaim, "groups")
	p.HasClientSecret = p.ClientSecret != ""
}

// Redacted implements [SecretHolder].
func (p *IdentityProvider) Redacted() Object {
	public := *p
	public.ClientSecret = ""
	return &public
}

// Continues implements [Successor]. What the provider vouched for under other
// terms no longer counts.
func (p *IdentityProvider) Continues(old Object) bool {
	o := old.(*IdentityProvider)
	return p.Disabled == o.Disabled && (p.TrustEmail || !o.TrustEmail) && p.GroupsClaim == o.GroupsClaim &&
		strings.TrimSuffix(p.Issuer, "/") == strings.TrimSuffix(o.Issuer, "/")
}

// Validate implements [Object].
func (p *IdentityProvider) Validate() (ps Problems) {
	ps.Check("host", CheckName(p.Host))
	ps.Check("name", CheckName(p.Name))
	ps.Check("type", optional(p.Type, OneOf(ProviderTypes)))
	ps.Check("display_name", optional(p.DisplayName, checkShortText))
	ps.Check("issuer", checkIssuer(p.Issuer))
	ps.Check("client_id", checkShortText(p.ClientID))
	ps.Check("client_secret", checkSecret(p.ClientSecret))
	ps.Check("groups_claim", optional(p.GroupsClaim, checkShortText))
	CheckEach(&ps, "scopes", p.Scopes, maxScopes, checkScope)
	CheckEach(&ps, "allowed_domains", p.AllowedDomains, MaxListEntries, checkDomain)
	if p.TrustEmail && p.AllowedDomains == nil {
		ps.Check("trust_email", errors.New("anyone with an account there could claim any address: set allowed_domains too"), "allowed_domains")
	}
	return ps
}

// Admits reports whether the provider may vouch for an address.
func (p *IdentityProvider) Admits(email string) bool {
	_, domain, _ := strings.Cut(email, "@")
	return !p.Disabled && inDomains(p.AllowedDomains, domain)
}

func checkIssuer(s string) error {
	if strings.Contains(s, "?") || strings.Contains(s, "/.well-known/") {
		return errors.New("give the issuer alone, with no query and no /.well-known/ path")
	}
	return CheckSecureURL(s)
}

const maxScopes = 50

// scopePattern is scope-token in RFC 6749, section 3.3.
var scopePattern = regexp.MustCompile(`^[!#-\[\]-~]{1,256}$`)

func checkScope(s string) error {
	if !scopePattern.MatchString(s) {
		return fmt.Errorf("%.80q is not one OAuth scope: give each as an entry of its own", s)
	}
	return nil
}

// inDomains reports whether a domain is in a list, where nil has them all and
// "*.example.com" has the subdomains.
func inDomains(domains []string, domain string) bool {
	domain = FoldEmail(domain)
	for _, pattern := range domains {
		if Match(FoldEmail(pattern), domain) {
			return true
		}
	}
	return domains == nil
}
