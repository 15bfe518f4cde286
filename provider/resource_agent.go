package provider

import (
	"fmt"

	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.Agent](definition{
		kind:    model.KindAgent,
		version: 1,
		description: "A program that proves who it is, and gets tokens to act for people without a browser. " +
			"Set `humans` or `teams`, and exactly one credential: `public_key`, `secret_wo`, `spiffe_id`, or `trusted_issuer` with `subject`. " +
			"Being declared gives no access by itself: that takes an `mcpgate_grant` that matches the person and the agent.\n\n" +
			"~> Destroying, replacing or disabling an agent ends its sessions for good, and those that it delegated. " +
			"So does changing its credential, lowering `max_trust` or setting `delegated_only`. Adding a key to `public_key` ends none.",
		attributes: map[string]schema.Attribute{
			"name":   identifier("The agent's name, unique on its host. It is its OAuth `client_id`, and the `agent` of its grants. " + nameRule),
			"humans": optionalSet("The email addresses of the people whom it may act for, in any letter case. Removing one stops that person's sessions at their next call."),
			"teams": optionalSet("The `name` of each `mcpgate_team` whose people it may act for. " +
				"A session that the agent starts itself knows no `idp_groups`, so only `members` count there."),
			"max_trust":      defaultedString(model.High, "The most trust that its sessions have, in place of a person's consent: "+trusts+"."),
			"delegated_only": optionalBool("Let it start no session on its own word. It can still exchange a token that it is handed."),
			"disabled":       optionalBool("Refuse its credential, and end its sessions. Enabling it again does not bring those back."),
			"public_key": optionalString("One or more PEM public keys, for `private_key_jwt`: ECDSA, Ed25519, or RSA of at least 2048 bits. " +
				"To rotate, append the new key, and later remove the old."),
			"secret_wo": secretString(fmt.Sprintf("Its client secret, which the daemon stores encrypted: at least %d random ASCII characters, as from `openssl rand -hex 32`.",
				model.MinKeyLength)),
			"secret_wo_version": secretVersion("secret_wo"),
			"has_secret":        secretPresence("secret_wo"),
			"spiffe_id": optionalString("The SPIFFE ID of its JWT or X.509 SVID, such as `spiffe://example.com/billing`. Its trust domain must be an `mcpgate_trusted_issuer`. " +
				"Grants and invariants that name this ID as an agent apply to it too."),
			"trusted_issuer": optionalString("The `name` of the `mcpgate_trusted_issuer`, with `use = \"agents\"`, whose tokens are its credential."),
			"subject":        optionalString("A pattern that the `sub` of such a token must match, in which `*` stands for any run of characters."),
		},
		spellings: spellings{"humans": sameAddress},
	})
}
