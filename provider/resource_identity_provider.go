package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func newIdentityProviderResource() resource.Resource {
	return declare[*policy.IdentityProvider](definition{
		kind:    policy.KindIdentityProvider,
		version: 1,
		description: "An OpenID Connect provider at which people sign in, such as Okta, Entra, Google or Keycloak. " +
			"Register `https://HOST/signin/NAME/callback` there as the redirect URI. Signing in gives no access by itself: that takes an `mcpgate_grant`.\n\n" +
			"~> Destroying, replacing or disabling a provider ends, for good, the sessions of everyone who signed in with it. " +
			"So does changing `issuer` or `groups_claim`, or withdrawing `trust_email`. A new client secret ends none.",
		attributes: map[string]schema.Attribute{
			"name":         identifier("The provider's name, unique on its host, and part of its redirect URI. " + nameRule),
			"type":         defaultedString(policy.OIDC, "The protocol: "+oneOf(policy.ProviderTypes)+"."),
			"display_name": optionalString("What the sign-in page calls the provider. Omitted: its `name`."),
			"issuer": requiredString("The provider's issuer URL, such as `https://accounts.google.com`, without `/.well-known/`. " +
				"It must be https unless it is loopback."),
			"client_id":                requiredString("The gateway's client ID at the provider."),
			"client_secret_wo":         secretString("The secret of `client_id`, which the daemon stores encrypted. A public client has none."),
			"client_secret_wo_version": secretVersion("client_secret_wo"),
			"has_client_secret":        secretPresence("client_secret_wo"),
			"scopes":                   optionalSet("Scopes to ask for besides `openid`, `email` and `profile`."),
			"allowed_domains": optionalSet("The domains whose addresses the provider may vouch for: `example.com`, or `*.example.com` for its subdomains. " +
				"Removing one stops its people's sessions. Omitted: any. `[]`: none."),
			"trust_email": optionalBool("Accept an address when the provider does not say whether it has verified it. " +
				"One that it calls unverified is never accepted. It needs `allowed_domains`."),
			"groups_claim": defaultedString("groups", "The claim that lists a person's groups, for the `idp_groups` of `mcpgate_team`. "+
				"Dots reach into a nested claim, as in `realm_access.roles`."),
			"disabled": optionalBool("Let no one sign in here, and end the sessions of those who did. Enabling it again does not bring those back."),
		},
		spellings: spellings{"issuer": sameIssuer, "allowed_domains": sameLetters},
		derived:   map[string]string{"has_client_secret": "client_secret_wo"},
	})
}
