package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.IdentityProvider](definition{
		kind:    model.KindIdentityProvider,
		version: 1,
		description: "A way in which people sign in: OpenID Connect, Google, Microsoft, GitHub, SAML, codes by email, or passkeys. Each `type` takes only its own attributes. " +
			"At an outside service, register `https://HOST/signin/NAME/callback` as the redirect URI or assertion consumer service. " +
			"Signing in gives no access by itself: that takes an `mcpgate_grant`.\n\n" +
			"~> Destroying, replacing or disabling a provider ends, for good, the sessions and passkeys of everyone who signed in with it. " +
			"So does changing `type`, `issuer`, `tenant_id`, `base_url`, `organizations`, `metadata_url`, the entity ID in `metadata_xml`, " +
			"`groups_claim`, `email_attribute` or `groups_attribute`, or withdrawing `trust_email`. A new secret or certificate ends none.",
		attributes: map[string]schema.Attribute{
			"name":         identifier("The provider's name, unique on its host, and part of its redirect URI. " + nameRule),
			"type":         defaultedString(model.OIDC, "The protocol: "+oneOf(model.ProviderTypes)+"."),
			"display_name": optionalString("What the sign-in page calls the provider. Omitted: the usual name of its `type`, or else its `name`."),
			"issuer": optionalString("For `oidc`, which needs it: the issuer URL, such as `https://acme.okta.com`, without `/.well-known/`. " +
				"It must be https unless it is loopback."),
			"client_id":                optionalString("For `oidc`, `google`, `microsoft` and `github`, which need it: the gateway's client ID at the provider."),
			"client_secret_wo":         secretString("The secret of `client_id`, which the daemon stores encrypted. A public client has none."),
			"client_secret_wo_version": secretVersion("client_secret_wo"),
			"has_client_secret":        secretPresence("client_secret_wo"),
			"scopes":                   optionalSet("For `oidc`, `google` and `microsoft`: scopes to ask for besides `openid`, `email` and `profile`."),
			"allowed_domains": optionalSet("The domains whose addresses the provider may vouch for: `example.com`, or `*.example.com` for its subdomains. " +
				"Removing one stops its people's sessions. `[]`: none. Omitted: any, except that `email` then serves only declared users. `saml` and `github` need it."),
			"exclusive_domains": optionalSet("Domains, written likewise, whose people may sign in only here, even while the provider is disabled. " +
				"Their sessions from any other way end. At most 100. Not for `passkey`."),
			"trust_email": optionalBool("For `oidc` and `microsoft`: accept an address when the provider does not say whether it has verified it. " +
				"One that it calls unverified is never accepted. It needs `allowed_domains`."),
			"groups_claim": defaultedString("groups", "For `oidc` and `microsoft`: the claim that lists a person's groups, for the `idp_groups` of `mcpgate_team`. "+
				"Dots reach into a nested claim, as in `realm_access.roles`."),
			"tenant_id": optionalString("For `microsoft`, which needs it: the Directory (tenant) ID. Shared tenants, such as `common`, are refused."),
			"base_url":  optionalString("For `github`: the address of a GitHub Enterprise Server. Omitted: `https://github.com`."),
			"organizations": optionalSet("For `github`: a person must be in one of these, and only these and their teams become groups. At most 100. " +
				"Omitted: any, including one that the person has just created."),
			"metadata_url":             optionalString("For `saml`: where the provider publishes its metadata. It must be https unless it is loopback. Give this or `metadata_xml`."),
			"metadata_xml":             optionalString("For `saml`: the provider's metadata, as one `EntityDescriptor` of at most 256 KiB."),
			"email_attribute":          optionalString("For `saml`: the attribute that holds the address. Omitted: the assertion's `NameID`."),
			"groups_attribute":         optionalString("For `saml`: the attribute that lists a person's groups. Omitted: `groups`."),
			"smtp_url":                 optionalString("For `email`, which needs it: `smtp://HOST:PORT` for STARTTLS, or `smtps://HOST:PORT` for TLS. Only loopback goes without encryption."),
			"smtp_username":            optionalString("For `email`: the login at the mail server. Omitted: none."),
			"smtp_password_wo":         secretString("The password of `smtp_username`, which the daemon stores encrypted."),
			"smtp_password_wo_version": secretVersion("smtp_password_wo"),
			"has_smtp_password":        secretPresence("smtp_password_wo"),
			"from_address":             optionalString("For `email`, which needs it: the sender, such as `Acme <signin@example.com>`."),
			"disabled":                 optionalBool("Let no one sign in here, and end the sessions of those who did. Enabling it again does not bring those back."),
		},
		spellings: spellings{"issuer": sameIssuer, "allowed_domains": sameLetters, "exclusive_domains": sameLetters, "organizations": sameLetters},
	})
}
