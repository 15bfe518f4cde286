package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.ApprovalPolicy](definition{
		kind:    model.KindApprovalPolicy,
		version: 1,
		description: "Says who decides on the calls that need approval or elevation. It makes no call need either: " +
			"that takes `session_mode`, `require_approval` or a rule. Where several policies apply, all must be satisfied; where none does, the session's own human decides.\n\n" +
			"~> Destroying a policy leaves its calls to the other policies, or else to the session's own human. The calls of a rule that names it can no longer be approved.",
		attributes: map[string]schema.Attribute{
			"name":       identifier("The policy's name, unique on its host. " + nameRule),
			"servers":    serverScope(),
			"tools":      toolScope(),
			"effects":    effectScope(),
			"named_only": optionalBool("Apply only where a rule names it in `approval_policy`. It then takes no `servers`, `tools` or `effects`."),
			"teams":      optionalSet("The `name` of each `mcpgate_team` whose people may approve. Omitted: only the session's own human may."),
			"requester": optionalString("The part of the session's own human: " + oneOf(model.Requesters) + ". " +
				"With `required` they must be one of those who approve, and with `allowed` they count if they are in `teams`. Omitted: `excluded` if there are `teams`, and else `required`."),
			"approvals": schema.NumberAttribute{
				Optional: true, Computed: true,
				MarkdownDescription: "How many different people must approve, the requester included, from 1 to 10. Defaults to `1`.",
			},
			"step_up":                   optionalBool("Have each approver sign in again, unless they did within `step_up_max_age`. An identity provider must send `auth_time`."),
			"step_up_max_age":           defaultedString("5m", "How recent a sign-in must be for `step_up`, from `1s` to `1h`."),
			"expires_after":             defaultedString("5m", "How long a request waits for a decision, and an approval then waits to be used, from `1s` to `1d`."),
			"elevation_duration":        defaultedString("5m", "How long an approved elevation lasts, from `1s` to `5m`."),
			"webhook_url_wo":            secretString("Where to announce each new request, without its arguments. It must be https unless it is loopback."),
			"webhook_url_wo_version":    secretVersion("webhook_url_wo"),
			"has_webhook_url":           secretPresence("webhook_url_wo"),
			"webhook_secret_wo":         secretString("The key that signs announcements. A webhook needs one unless its format is `slack`."),
			"webhook_secret_wo_version": secretVersion("webhook_secret_wo"),
			"has_webhook_secret":        secretPresence("webhook_secret_wo"),
			"webhook_format":            defaultedString("json", "The form of an announcement: "+oneOf(model.WebhookFormats)+"."),
		},
		spellings: spellings{"step_up_max_age": sameDuration, "expires_after": sameDuration, "elevation_duration": sameDuration},
	})
}
