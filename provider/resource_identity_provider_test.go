package provider

import (
	"fmt"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestIdentityProviderLifecycle(t *testing.T) {
	f, idp := newFixture(t), daemontest.StartIdP(t)
	minimal := fmt.Sprintf(`
		host      = mcpgate_host.acme.name
		name      = "sso"
		issuer    = %q
		client_id = "gateway"
	`, idp.Issuer)
	lifecycle[*model.IdentityProvider]{
		ref:     model.KindIdentityProvider.Ref("acme", "sso"),
		context: hostOnly,
		minimal: minimal,
		checkMinimal: holds(f, &model.IdentityProvider{
			Host: "acme", Name: "sso", Type: model.OIDC, Issuer: idp.Issuer, ClientID: "gateway", GroupsClaim: "groups",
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
		checkFull: holds(f, &model.IdentityProvider{
			Host: "acme", Name: "sso", Type: model.OIDC, DisplayName: "Acme SSO", Issuer: idp.Issuer, ClientID: "gateway",
			ClientSecretVersion: new(int64(1)), HasClientSecret: true, Scopes: []string{"groups"},
			AllowedDomains: []string{"example.com"}, TrustEmail: true, GroupsClaim: "realm_access.roles", Disabled: true,
		}),
		tamper: func(p *model.IdentityProvider) {
			p.ClientSecret, p.AllowedDomains = "not-a-real-secret", append(p.AllowedDomains, "example.org")
		},
	}.run(f)
}

// Those that the daemon would dial are disabled.
func TestEveryTypeOfIdentityProviderIsApplied(t *testing.T) {
	f := newFixture(t)
	const client = "client_id = \"gateway\"\nclient_secret_wo = \"hunter2-client\"\n"
	attributes := map[model.ProviderType]string{
		model.OIDC:      client + fmt.Sprintf("issuer = %q", daemontest.StartIdP(t).Issuer),
		model.Google:    client + "disabled = true",
		model.Microsoft: client + "disabled = true\ntenant_id = \"0A1B2C3D-0000-4000-8000-000000000001\"",
		model.GitHub: client + `
			base_url        = "https://github.example.com/"
			organizations   = ["Acme"]
			allowed_domains = ["example.com"]`,
		model.SAML: `
			allowed_domains   = ["corp.example.com"]
			exclusive_domains = ["Corp.example.com"]
			email_attribute   = "mail"
			groups_attribute  = "memberOf"
			metadata_xml      = <<-XML
				<EntityDescriptor entityID="https://sso.example.com">
				  <IDPSSODescriptor/>
				</EntityDescriptor>
			XML`,
		model.EmailCode: `
			disabled                 = true
			smtp_url                 = "smtps://mail.example.com:465"
			smtp_username            = "gateway"
			smtp_password_wo         = "hunter2-mail"
			smtp_password_wo_version = 1
			from_address             = "Acme <signin@example.com>"`,
		model.Passkey: "",
	}
	body := hostOnly
	for _, typ := range model.ProviderTypes {
		own, ok := attributes[typ]
		if !ok {
			t.Fatalf("this test lacks the type %s", typ)
		}
		body += fmt.Sprintf("\nresource \"mcpgate_identity_provider\" %[1]q {\nhost = mcpgate_host.acme.name\nname = %[1]q\ntype = %[1]q\n%[2]s\n}", typ, own)
	}
	f.test(resource.TestStep{Config: f.config(body), Check: all(
		func(*terraform.State) error { return f.nothingHolds("hunter2", "terraform.tfstate") },
		resource.TestCheckResourceAttr("mcpgate_identity_provider.github", "has_client_secret", "true"),
		resource.TestCheckResourceAttr("mcpgate_identity_provider.github", "has_smtp_password", "false"),
		holds(f, &model.IdentityProvider{
			Host: "acme", Name: "email", Type: model.EmailCode, GroupsClaim: "groups", Disabled: true, FromAddress: "Acme <signin@example.com>",
			SMTPURL: "smtps://mail.example.com:465", SMTPUsername: "gateway", SMTPPasswordVersion: new(int64(1)), HasSMTPPassword: true,
		}),
	)})
}

func TestIdentityProviderValidation(t *testing.T) {
	testValidation(t, "mcpgate_identity_provider", `host = "acme", name = "sso", issuer = "https://id.example.com", client_id = "gateway"`, []validation{
		{set: `issuer = unknown, client_id = unknown, client_secret_wo = unknown, trust_email = true, allowed_domains = unknown`},
		{`type = "ldap"`, "type", `"oidc"`},
		{set: `type = unknown, tenant_id = unknown, smtp_password_wo = unknown`},
		{`type = "google"`, "issuer", "does not take it"},
		{`issuer = null`, "issuer", "is required"},
		{`issuer = "http://id.example.com"`, "issuer", "use https"},
		{`issuer = "https://id.example.com/.well-known/openid-configuration"`, "issuer", "the issuer alone"},
		{`client_id = ""`, "client_id", "empty string"},
		{`scopes = ["groups offline_access"]`, "scopes", "not one OAuth scope"},
		{`allowed_domains = ["@example.com"]`, "allowed_domains", "not a domain"},
		{`trust_email = true`, "trust_email", "set allowed_domains too"},
		{`client_secret_wo = "hunter2\n"`, "", "Invalid client_secret_wo: the value holds a line break"},
	})
}
