package provider

import (
	"fmt"

	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.APIKey](definition{
		kind:    model.KindAPIKey,
		version: 1,
		description: "A credential for the admin API, used as `MCPGATE_ADMIN_TOKEN`. It can do what `mcpgate_role_binding`s give it, and can never call a tool. " +
			"The daemon keeps only a hash of its secret, and Terraform nothing. See the [guide](../guides/admin-roles.md).\n\n" +
			"~> Destroying or replacing a key ends its secret for good.",
		attributes: map[string]schema.Attribute{
			"name":       identifier("The key's name, unique on the daemon. The audit log shows it as `api-key:NAME`. " + nameRule),
			"expires_at": requiredString("The RFC 3339 time, such as `2030-01-01T00:00:00Z`, from which the key is refused. Extending it keeps the secret."),
			"disabled":   optionalBool("Refuse the key. Its secret works again once it is enabled."),
			"secret_wo": secretString(fmt.Sprintf("The secret: at least %d random ASCII characters, as from `openssl rand -hex 32`. ", model.MinKeyLength) +
				"Omitted: `mcpgate api-key issue NAME` makes one."),
			"secret_wo_version": secretVersion("secret_wo"),
			"has_secret":        secretPresence("secret_wo"),
		},
		spellings: spellings{"expires_at": sameInstant},
	})
}
