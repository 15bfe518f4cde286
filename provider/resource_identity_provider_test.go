package provider

import (
	"fmt"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestIdentityProviderLifecycle(t *testing.T) {
	f, idp := newFixture(t), daemontest.StartIdP(t)
	minimal := fmt.Sprintf(`
		host      = mcpgate_host.acme.name
		name      = "sso"
		issuer    = %q
		client_id = "gateway"
	`, idp.Issuer)
	lifecycle[*policy.IdentityProvider]{
		ref:     policy.KindIdentityProvider.Ref("acme", "sso"),
		context: hostOnly,
		minimal: minimal,
		checkMinimal: holds(f, &policy.IdentityProvider{
			Host: "acme", Name: "sso", Type: policy.OIDC, Issuer: idp.Issuer, ClientID: "gateway", GroupsClaim: "groups",
		}),
		full: minimal + `
			type                     = "oidc"
			display_name             = "Acme SSO"
			client_secret_wo         = "not-a-real-secret"
			client_secret_wo_version = 1
			scopes                   = ["groups"]
			allowed_domains          = ["example.com"]
			trust_email              = true
			groups_claim             = "realm_access.roles"
			disabled                 = true`,
		checkFull: holds(f, &policy.IdentityProvider{
			Host: "acme", Name: "sso", Type: policy.OIDC, DisplayName: "Acme SSO", Issuer: idp.Issuer, ClientID: "gateway",
			ClientSecretVersion: new(int64(1)), HasClientSecret: true, Scopes: []string{"groups"},
			AllowedDomains: []string{"example.com"}, TrustEmail: true, GroupsClaim: "realm_access.roles", Disabled: true,
		}),
		tamper: func(p *policy.IdentityProvider) {
			p.ClientSecret, p.AllowedDomains = "not-a-real-secret", append(p.AllowedDomains, "example.org")
		},
	}.run(f)
}

func TestIdentityProviderValidation(t *testing.T) {
	testValidation(t, "mcpgate_identity_provider", `host = "acme", name = "sso", issuer = "https://id.example.com", client_id = "gateway"`, []validation{
		{set: `issuer = unknown, client_id = unknown, client_secret_wo = unknown, trust_email = true, allowed_domains = unknown`},
		{`type = "saml"`, "type", `"oidc"`},
		{`issuer = "http://id.example.com"`, "issuer", "use https"},
		{`issuer = "https://id.example.com/.well-known/openid-configuration"`, "issuer", "the issuer alone"},
		{`client_id = ""`, "client_id", "must not be empty"},
		{`scopes = ["groups offline_access"]`, "scopes", "not one OAuth scope"},
		{`allowed_domains = ["@example.com"]`, "allowed_domains", "not a domain"},
		{`trust_email = true`, "trust_email", "set allowed_domains too"},
		{`client_secret_wo = "hunter2\n"`, "", "Invalid client_secret_wo: the value holds a line break"},
	})
}
