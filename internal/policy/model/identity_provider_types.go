package model

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// ProviderType is the protocol of an identity provider.
type ProviderType string

// The types. Google and Microsoft are OpenID Connect with a known issuer.
const (
	OIDC      ProviderType = "oidc"
	Google    ProviderType = "google"
	Microsoft ProviderType = "microsoft"
	GitHub    ProviderType = "github"
	SAML      ProviderType = "saml"
	EmailCode ProviderType = "email"
	Passkey   ProviderType = "passkey"
)

// ProviderTypes lists the protocols.
var ProviderTypes = []ProviderType{OIDC, Google, Microsoft, GitHub, SAML, EmailCode, Passkey}

const (
	// GoogleIssuer is the issuer of the type [Google].
	GoogleIssuer = "https://accounts.google.com"
	// MaxMetadataBytes limits a SAML provider's metadata.
	MaxMetadataBytes = 256 << 10

	defaultGroupsClaim = "groups"
	maxOrganizations   = 100
)

// Location is the URL of the service behind the provider: its issuer, site,
// metadata or mail server. It is the entity ID for metadata given as XML, and ""
// for passkeys.
func (p *IdentityProvider) Location() string {
	switch p.Type {
	case Google:
		return GoogleIssuer
	case Microsoft:
		return "https://login.microsoftonline.com/" + strings.ToLower(p.TenantID) + "/v2.0"
	case GitHub:
		return cmp.Or(strings.TrimSuffix(p.BaseURL, "/"), "https://github.com")
	case SAML:
		id, _ := entityID(p.MetadataXML)
		return cmp.Or(p.MetadataURL, id)
	case EmailCode:
		return p.SMTPURL
	default:
		return p.Issuer
	}
}

// GivesGroups reports whether those who sign in here can have groups.
func (p *IdentityProvider) GivesGroups() bool {
	return p.Type != Google && p.Type != EmailCode && p.Type != Passkey
}

// checkOwnAttributes refuses an attribute that the type would ignore, and wants
// those that it needs.
func (p *IdentityProvider) checkOwnAttributes(ps *Problems) {
	type types = []ProviderType
	own, clients := cmp.Or(p.Type, OIDC), types{OIDC, Google, Microsoft, GitHub}
	vouching := types{OIDC, Google, Microsoft, GitHub, SAML, EmailCode}
	for _, a := range []struct {
		name              string
		set               bool
		takenBy, neededBy types
	}{
		{"issuer", p.Issuer != "", types{OIDC}, types{OIDC}},
		{"client_id", p.ClientID != "", clients, clients},
		{"client_secret", p.ClientSecret != "", clients, nil},
		{"scopes", p.Scopes != nil, types{OIDC, Google, Microsoft}, nil},
		{"trust_email", p.TrustEmail, types{OIDC, Microsoft}, nil},
		{"groups_claim", p.GroupsClaim != "" && p.GroupsClaim != defaultGroupsClaim, types{OIDC, Microsoft}, nil},
		// SAML cannot say whether an address is verified, as with trust_email.
		{"allowed_domains", p.AllowedDomains != nil, vouching, types{SAML, GitHub}},
		{"exclusive_domains", p.ExclusiveDomains != nil, vouching, nil},
		{"tenant_id", p.TenantID != "", types{Microsoft}, types{Microsoft}},
		{"base_url", p.BaseURL != "", types{GitHub}, nil},
		{"organizations", p.Organizations != nil, types{GitHub}, nil},
		{"metadata_url", p.MetadataURL != "", types{SAML}, nil},
		{"metadata_xml", p.MetadataXML != "", types{SAML}, nil},
		{"email_attribute", p.EmailAttribute != "", types{SAML}, nil},
		{"groups_attribute", p.GroupsAttribute != "", types{SAML}, nil},
		{"smtp_url", p.SMTPURL != "", types{EmailCode}, types{EmailCode}},
		{"smtp_username", p.SMTPUsername != "", types{EmailCode}, nil},
		{"smtp_password", p.SMTPPassword != "", types{EmailCode}, nil},
		{"from_address", p.FromAddress != "", types{EmailCode}, types{EmailCode}},
	} {
		if a.set && !slices.Contains(a.takenBy, own) {
			ps.Check(a.name, fmt.Errorf("the type %q does not take it: remove it, or change type", own), "type")
		} else if !a.set && slices.Contains(a.neededBy, own) {
			ps.Check(a.name, fmt.Errorf("is required for the type %q", own), "type")
		}
	}
	if own == SAML && (p.MetadataURL == "") == (p.MetadataXML == "") {
		ps.Check("metadata_url", errors.New("give exactly one of metadata_url and metadata_xml"), "metadata_xml", "type")
	}
	if p.SMTPPassword != "" && p.SMTPUsername == "" {
		ps.Check("smtp_password", errors.New("it needs smtp_username"), "smtp_username")
	}
}

var (
	tenantPattern       = regexp.MustCompile(`^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$`)
	organizationPattern = lazyRegexp(`^[A-Za-z0-9][A-Za-z0-9_-]{0,99}$`)
)

// personalTenant is the tenant of Microsoft accounts that belong to no organisation.
const personalTenant = "9188040d-6c67-4c5b-b112-36a304b66dad"

func checkTenant(s string) error {
	if !tenantPattern.MatchString(s) || strings.EqualFold(s, personalTenant) {
		return fmt.Errorf("%.80q is not the ID of one organisation's tenant: copy the Directory (tenant) ID from Entra. A shared one, such as common, would let anyone claim any address", s)
	}
	return nil
}

func checkOrganization(s string) error {
	if !organizationPattern().MatchString(s) {
		return fmt.Errorf("%.80q is not a GitHub organisation: give the name in its URL, with no team", s)
	}
	return nil
}

func checkGitHubURL(s string) error {
	if err := CheckSecureURL(s); err != nil {
		return err
	}
	if u, _ := url.Parse(s); strings.Trim(u.Path, "/") != "" || strings.ContainsAny(s, "?#") {
		return errors.New("give the server's address alone, like https://github.example.com")
	}
	return nil
}

func checkSMTPURL(s string) error {
	if u, err := url.Parse(s); err == nil && len(s) <= MaxTextLength && u.Hostname() != "" && (s == "smtp://"+u.Host || s == "smtps://"+u.Host) {
		if port, err := strconv.ParseUint(u.Port(), 10, 16); err == nil && port > 0 {
			return nil
		}
	}
	return errors.New("write smtp://HOST:PORT for STARTTLS or smtps://HOST:PORT for TLS, with no credentials and no path")
}

func checkSender(s string) error {
	if err := checkShortText(s); err != nil {
		return err
	}
	if _, err := mail.ParseAddress(s); err != nil {
		return fmt.Errorf("%.80q is not a sender: write signin@example.com, or Acme <signin@example.com>", s)
	}
	return nil
}

// entityID returns the name that SAML metadata gives its identity provider.
func entityID(metadata string) (string, error) {
	if len(metadata) > MaxMetadataBytes {
		return "", fmt.Errorf("it is longer than the limit of %d bytes", MaxMetadataBytes)
	}
	var entity struct {
		XMLName xml.Name   `xml:"EntityDescriptor"`
		ID      string     `xml:"entityID,attr"`
		Roles   []struct{} `xml:"IDPSSODescriptor"`
	}
	if xml.Unmarshal([]byte(metadata), &entity) != nil || entity.ID == "" || len(entity.Roles) == 0 {
		return "", errors.New("it is not an identity provider's metadata: give the XML of one EntityDescriptor with an IDPSSODescriptor")
	}
	return entity.ID, nil
}

func checkMetadata(s string) error {
	_, err := entityID(s)
	return err
}
