package provider

import (
	"fmt"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Phrases that several descriptions share.
var (
	nameRule = fmt.Sprintf("Up to %d letters, digits, `.`, `_` or `-`, starting with a letter or digit.", model.MaxNameLength)
	keepRule = fmt.Sprintf("The value `%q` keeps the one that the daemon holds, unless the object's URL, command or issuer changes, or how its certificate is checked.", string(model.KeepSecret))
	trusts   = oneOf(model.Trusts)
	effects  = oneOf(model.Effects)
)

// oneOf words the list of values that validation accepts: "`a`, `b` or `c`".
func oneOf[T ~string](values []T) string {
	words := make([]string, len(values))
	for i, v := range values {
		words[i] = "`" + string(v) + "`"
	}
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

// The framework accepts these attributes in data sources and ephemeral
// resources too.

// identifier is an attribute that is part of the ID.
func identifier(description string) schema.StringAttribute {
	return requiredString(description + " Changing it replaces the resource.")
}

func requiredString(description string) schema.StringAttribute {
	return schema.StringAttribute{Required: true, MarkdownDescription: description}
}

func optionalString(description string) schema.StringAttribute {
	return schema.StringAttribute{Optional: true, MarkdownDescription: description}
}

func computedString(description string) schema.StringAttribute {
	return schema.StringAttribute{Computed: true, MarkdownDescription: description}
}

// defaultedString is a string that SetDefaults fills with value.
func defaultedString[T ~string](value T, description string) schema.StringAttribute {
	return schema.StringAttribute{Optional: true, Computed: true, MarkdownDescription: fmt.Sprintf("%s Defaults to `%s`.", description, value)}
}

func optionalBool(description string) schema.BoolAttribute {
	return schema.BoolAttribute{Optional: true, Computed: true, MarkdownDescription: description + " Defaults to `false`."}
}

func optionalSet(description string) schema.SetAttribute {
	return schema.SetAttribute{ElementType: types.StringType, Optional: true, MarkdownDescription: description}
}

func optionalMap(description string) schema.MapAttribute {
	return schema.MapAttribute{ElementType: types.StringType, Optional: true, MarkdownDescription: description}
}

// secretString is a write-only string.
func secretString(description string) schema.StringAttribute {
	return schema.StringAttribute{
		Optional: true, Sensitive: true, WriteOnly: true,
		MarkdownDescription: description + " It reaches neither plan nor state, and is sent with every create and update. Adding or removing it is a change by itself. " + keepRule,
	}
}

// secretPresence is the attribute that is derived from the write-only string
// named secret. Without it, adding or removing the secret would plan nothing.
func secretPresence(secret string) schema.BoolAttribute {
	return schema.BoolAttribute{Computed: true, MarkdownDescription: fmt.Sprintf("Whether the daemon holds a value from `%s`.", secret)}
}

// secretVersion is the companion of the write-only attribute named secret.
func secretVersion(secret string) schema.NumberAttribute {
	return schema.NumberAttribute{
		Optional:            true,
		MarkdownDescription: fmt.Sprintf("Change this number to send `%s` again. Terraform keeps no copy of a write-only value, so it cannot see one change.", secret),
	}
}

// secretHeaders is headers_wo, for a server or a guard.
func secretHeaders(recipient string) schema.MapAttribute {
	return schema.MapAttribute{
		ElementType: types.StringType, Optional: true, Sensitive: true, WriteOnly: true,
		MarkdownDescription: "Headers to send with every request to the " + recipient + ", such as a shared credential. " +
			"The values reach neither plan nor state, and the daemon stores them encrypted. They are sent with every create and update. " +
			"Adding or removing a header is a change by itself; to apply only a new value, change `headers_wo_version`. " + keepRule,
	}
}

// headerNames is the attribute that is derived from [secretHeaders].
func headerNames(recipient string) schema.SetAttribute {
	return schema.SetAttribute{
		ElementType: types.StringType, Computed: true,
		MarkdownDescription: "The names of the headers that the daemon sends to the " + recipient + ", or null if there are none.",
	}
}

// The attributes by which a control selects calls. None may be empty.

func serverScope() schema.SetAttribute {
	return optionalSet("Patterns of the servers that it covers, in which `*` stands for any run of characters. Omitted: all of the host's.")
}

func toolScope() schema.SetAttribute {
	return optionalSet("Patterns of the tools that it covers. Omitted: all, and resources, prompts and `extra_methods` too.")
}

func effectScope() schema.SetAttribute {
	return optionalSet("The effects that it covers, each " + effects + ". Omitted: all.")
}

func teamScope() schema.SetAttribute {
	return optionalSet("The `name` of each `mcpgate_team` whose people it binds. Omitted: anyone.")
}

func teamExceptions() schema.SetAttribute {
	return optionalSet("The `name` of each `mcpgate_team` whose people are exempt.")
}

func approvalPolicyName() schema.StringAttribute {
	return optionalString("With `require_approval`, the `name` of an `mcpgate_approval_policy` that must be satisfied, besides those that select the call.")
}
