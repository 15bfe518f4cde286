package model

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// IdentityProvider is a way in which people sign in, other than a password.
type IdentityProvider struct {
	Host        string       `json:"host"`
	Name        string       `json:"name"`
	Type        ProviderType `json:"type,omitzero"`
	DisplayName string       `json:"display_name,omitzero"`
	Issuer      string       `json:"issuer,omitzero"`
	ClientID    string       `json:"client_id,omitzero"`
	// Scopes are asked for besides openid, email and profile.
	Scopes []string `json:"scopes,omitzero"`
	// AllowedDomains limits whose addresses the provider may vouch for. Nil
	// sets no limit, except that codes then go only to declared users.
	AllowedDomains []string `json:"allowed_domains,omitzero"`
	// ExclusiveDomains are those whose people may sign in no other way, even
	// while the provider is disabled.
	ExclusiveDomains []string `json:"exclusive_domains,omitzero"`
	// TrustEmail accepts an address where the provider says nothing about
	// having verified it. One that it calls unverified is never accepted.
	TrustEmail  bool   `json:"trust_email,omitzero"`
	GroupsClaim string `json:"groups_claim,omitzero"`
	Disabled    bool   `json:"disabled,omitzero"`

	TenantID string `json:"tenant_id,omitzero"`

	// BaseURL is that of a GitHub Enterprise Server.
	BaseURL string `json:"base_url,omitzero"`
	// Organizations are the only ones that count, and a person must be in one.
	// Nil sets no limit.
	Organizations []string `json:"organizations,omitzero"`

	MetadataURL string `json:"metadata_url,omitzero"`
	MetadataXML string `json:"metadata_xml,omitzero"`
	// EmailAttribute is "" for the assertion's NameID.
	EmailAttribute string `json:"email_attribute,omitzero"`
	// GroupsAttribute is "" for "groups".
	GroupsAttribute string `json:"groups_attribute,omitzero"`

	SMTPURL      string `json:"smtp_url,omitzero"`
	SMTPUsername string `json:"smtp_username,omitzero"`
	FromAddress  string `json:"from_address,omitzero"`
	// SMTPPassword is write-only.
	SMTPPassword        Secret `json:"smtp_password,omitzero"`
	SMTPPasswordVersion *int64 `json:"smtp_password_version,omitzero"`
	// HasSMTPPassword is read-only.
	HasSMTPPassword bool `json:"has_smtp_password,omitzero"`

	// ClientSecret is write-only.
	ClientSecret        Secret `json:"client_secret,omitzero"`
	ClientSecretVersion *int64 `json:"client_secret_version,omitzero"`
	// HasClientSecret is read-only.
	HasClientSecret bool `json:"has_client_secret,omitzero"`
}

// KindIdentityProvider describes [IdentityProvider].
var KindIdentityProvider = newKind(Kind{Name: "identity_provider", Segment: "identity-providers", Parent: KindHost, Param: "identity_provider"},
	field("host", PartOfID, func(p *IdentityProvider) *string { return &p.Host }),
	field("name", PartOfID, func(p *IdentityProvider) *string { return &p.Name }),
	field("type", MayWiden, func(p *IdentityProvider) *ProviderType { return &p.Type }),
	field("display_name", Neutral, func(p *IdentityProvider) *string { return &p.DisplayName }),
	field("issuer", MayWiden, func(p *IdentityProvider) *string { return &p.Issuer }),
	field("client_id", MayWiden, func(p *IdentityProvider) *string { return &p.ClientID }),
	field("scopes", MayWiden, func(p *IdentityProvider) *[]string { return &p.Scopes }),
	field("allowed_domains", MayWiden, func(p *IdentityProvider) *[]string { return &p.AllowedDomains }),
	field("exclusive_domains", MayWiden, func(p *IdentityProvider) *[]string { return &p.ExclusiveDomains }),
	field("trust_email", MayWiden, func(p *IdentityProvider) *bool { return &p.TrustEmail }),
	field("groups_claim", MayWiden, func(p *IdentityProvider) *string { return &p.GroupsClaim }),
	restriction("disabled", turnedOff, func(p *IdentityProvider) *bool { return &p.Disabled }),
	field("tenant_id", MayWiden, func(p *IdentityProvider) *string { return &p.TenantID }),
	field("base_url", MayWiden, func(p *IdentityProvider) *string { return &p.BaseURL }),
	field("organizations", MayWiden, func(p *IdentityProvider) *[]string { return &p.Organizations }),
	field("metadata_url", MayWiden, func(p *IdentityProvider) *string { return &p.MetadataURL }),
	field("metadata_xml", MayWiden, func(p *IdentityProvider) *string { return &p.MetadataXML }),
	field("email_attribute", MayWiden, func(p *IdentityProvider) *string { return &p.EmailAttribute }),
	field("groups_attribute", MayWiden, func(p *IdentityProvider) *string { return &p.GroupsAttribute }),
	field("smtp_url", MayWiden, func(p *IdentityProvider) *string { return &p.SMTPURL }),
	field("smtp_username", MayWiden, func(p *IdentityProvider) *string { return &p.SMTPUsername }),
	field("from_address", Neutral, func(p *IdentityProvider) *string { return &p.FromAddress }),
	field("smtp_password", Credential, func(p *IdentityProvider) *Secret { return &p.SMTPPassword }),
	field("smtp_password_version", Credential, func(p *IdentityProvider) **int64 { return &p.SMTPPasswordVersion }),
	derived("has_smtp_password", "smtp_password", Credential, func(p *IdentityProvider) *bool { return &p.HasSMTPPassword }),
	field("client_secret", Credential, func(p *IdentityProvider) *Secret { return &p.ClientSecret }),
	field("client_secret_version", Credential, func(p *IdentityProvider) **int64 { return &p.ClientSecretVersion }),
	derived("has_client_secret", "client_secret", Credential, func(p *IdentityProvider) *bool { return &p.HasClientSecret }),
)

// Ref implements [Object].
func (p *IdentityProvider) Ref() Ref { return KindIdentityProvider.Ref(p.Host, p.Name) }

// SetDefaults implements [Defaulter].
func (p *IdentityProvider) SetDefaults() {
	p.Type, p.GroupsClaim = cmp.Or(p.Type, OIDC), cmp.Or(p.GroupsClaim, defaultGroupsClaim)
	p.HasClientSecret, p.HasSMTPPassword = p.ClientSecret != "", p.SMTPPassword != ""
}

// Redacted implements [SecretHolder].
func (p *IdentityProvider) Redacted() Object {
	public := *p
	public.ClientSecret, public.SMTPPassword = "", ""
	return &public
}

// KeepsSessions implements [SessionSource]. Sessions end if the provider might
// give another answer about who their people are, or about their groups.
func (p *IdentityProvider) KeepsSessions(old Object) bool {
	o := old.(*IdentityProvider)
	samePlace := p.Type == EmailCode || strings.TrimSuffix(p.Location(), "/") == strings.TrimSuffix(o.Location(), "/")
	sameNames := p.GroupsClaim == o.GroupsClaim && p.EmailAttribute == o.EmailAttribute && p.GroupsAttribute == o.GroupsAttribute
	// Organisations decide a person's groups too, so one more could hold a deny.
	sameOrganizations := (p.Organizations == nil) == (o.Organizations == nil) && slices.Equal(p.FoldedOrganizations(), o.FoldedOrganizations())
	return p.Type == o.Type && p.Disabled == o.Disabled && (p.TrustEmail || !o.TrustEmail) && samePlace && sameNames && sameOrganizations
}

// FoldedOrganizations returns Organizations in lower case and in order.
func (p *IdentityProvider) FoldedOrganizations() (names []string) {
	for _, name := range p.Organizations {
		names = append(names, strings.ToLower(name))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Validate implements [Object].
func (p *IdentityProvider) Validate() (ps Problems) {
	ps.Check("host", CheckName(p.Host))
	ps.Check("name", CheckName(p.Name))
	ps.Check("type", optional(p.Type, OneOf(ProviderTypes)))
	ps.Check("display_name", optional(p.DisplayName, checkShortText))
	ps.Check("issuer", optional(p.Issuer, checkIssuer))
	ps.Check("client_id", optional(p.ClientID, checkShortText))
	ps.Check("client_secret", checkSecret(p.ClientSecret))
	ps.Check("groups_claim", optional(p.GroupsClaim, checkShortText))
	CheckEach(&ps, "scopes", p.Scopes, maxScopes, checkScope)
	CheckEach(&ps, "allowed_domains", p.AllowedDomains, MaxListEntries, checkDomain)
	CheckEach(&ps, "exclusive_domains", p.ExclusiveDomains, maxExclusiveDomains, checkDomain)
	ps.Check("tenant_id", optional(p.TenantID, checkTenant))
	ps.Check("base_url", optional(p.BaseURL, checkGitHubURL))
	CheckEach(&ps, "organizations", p.Organizations, maxOrganizations, checkOrganization)
	ps.Check("metadata_url", optional(p.MetadataURL, CheckSecureURL))
	ps.Check("metadata_xml", optional(p.MetadataXML, checkMetadata))
	ps.Check("email_attribute", optional(p.EmailAttribute, checkShortText))
	ps.Check("groups_attribute", optional(p.GroupsAttribute, checkShortText))
	ps.Check("smtp_url", optional(p.SMTPURL, checkSMTPURL))
	ps.Check("smtp_username", optional(p.SMTPUsername, checkShortText))
	ps.Check("smtp_password", checkSecret(p.SMTPPassword))
	ps.Check("from_address", optional(p.FromAddress, checkSender))
	if p.Type == "" || slices.Contains(ProviderTypes, p.Type) {
		p.checkOwnAttributes(&ps)
	}
	if p.TrustEmail && p.AllowedDomains == nil {
		ps.Check("trust_email", errors.New("anyone with an account there could claim any address: set allowed_domains too"), "allowed_domains")
	}
	return ps
}

// Admits reports whether the provider may vouch for an address.
func (p *IdentityProvider) Admits(email string) bool {
	_, domain, _ := strings.Cut(email, "@")
	return !p.Disabled && p.Type != Passkey && InDomains(p.AllowedDomains, domain)
}

// Demands reports whether an address is in the provider's exclusive domains.
func (p *IdentityProvider) Demands(email string) bool {
	_, domain, _ := strings.Cut(email, "@")
	// Mail reaches "example.com." too.
	return len(p.ExclusiveDomains) > 0 && InDomains(p.ExclusiveDomains, strings.TrimRight(domain, "."))
}

func checkIssuer(s string) error {
	if strings.Contains(s, "?") || strings.Contains(s, "/.well-known/") {
		return errors.New("give the issuer alone, with no query and no /.well-known/ path")
	}
	return CheckSecureURL(s)
}

const (
	maxScopes = 50
	// maxExclusiveDomains is low because every call is checked against them.
	maxExclusiveDomains = 100
)

// scopePattern is scope-token in RFC 6749, section 3.3.
var scopePattern = lazyRegexp(`^[!#-\[\]-~]{1,256}$`)

func checkScope(s string) error {
	if !scopePattern().MatchString(s) {
		return fmt.Errorf("%.80q is not one OAuth scope: give each as an entry of its own", s)
	}
	return nil
}

// InDomains reports whether a domain is in a list, where nil has them all and
// "*.example.com" has the subdomains.
func InDomains(domains []string, domain string) bool {
	domain = FoldEmail(domain)
	for _, pattern := range domains {
		if Match(FoldEmail(pattern), domain) {
			return true
		}
	}
	return domains == nil
}

// KeepSecrets implements [SecretKeeper].
func (p *IdentityProvider) KeepSecrets(old Object) (ps Problems) {
	was, _ := old.(*IdentityProvider)
	if was == nil {
		was = new(IdentityProvider)
	}
	ps.Check("client_secret", keepSecret(&p.ClientSecret, was.ClientSecret, p.Location() == was.Location()))
	ps.Check("smtp_password", keepSecret(&p.SMTPPassword, was.SMTPPassword, p.SMTPURL == was.SMTPURL))
	return ps
}
