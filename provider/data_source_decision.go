package provider

import (
	"context"
	"fmt"

	"github.com/hashicorp/terraform-plugin-framework/datasource"
	"github.com/hashicorp/terraform-plugin-framework/datasource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type decisionDataSource struct{ run *run }

var _ interface {
	datasource.DataSourceWithConfigure
	datasource.DataSourceWithValidateConfig
} = (*decisionDataSource)(nil)

func newDecisionDataSource() datasource.DataSource { return new(decisionDataSource) }

type decisionQuery struct {
	serverQuery
	adminapi.DecisionRequest
}

func (q *decisionQuery) Validate() model.Problems {
	return append(q.serverQuery.Validate(), q.DecisionRequest.Validate()...)
}

type decisionResult struct {
	adminapi.Decision
	Verdict string `json:"decision"`
}

func (*decisionDataSource) Metadata(_ context.Context, _ datasource.MetadataRequest, resp *datasource.MetadataResponse) {
	resp.TypeName = typeName + "_decision"
}

func (*decisionDataSource) Schema(_ context.Context, _ datasource.SchemaRequest, resp *datasource.SchemaResponse) {
	resp.Schema = schema.Schema{
		MarkdownDescription: "How the daemon would decide a call, by the same function that decides real ones. No tool is called, and sequence rules, rate limits and guards, which depend on live state, are not consulted.\n\n" +
			"The answer is about the policy that the daemon holds. To judge the policy that a run applies, name its grants, overrides and rules in `depends_on`.",
		Attributes: map[string]schema.Attribute{
			"host":       requiredString("The host's name."),
			"server":     requiredString("The server's name."),
			"human":      optionalString("The person's email address. Set at least one of `human`, `agent` and `idp_groups`."),
			"agent":      optionalString("The agent's verified identity."),
			"idp_groups": optionalSet("The person's groups at the identity provider."),
			"trust":      optionalString("The trust of the session: " + trusts + ". Omitted: `high`, which leaves the grants as the only limit."),
			"tool":       optionalString("The tool that is called. Set `tool` or `method`."),
			"method":     optionalString("The JSON-RPC method, such as `resources/read`. Omitted: `" + mcp.MethodCallTool + "`."),
			"item":       optionalString("The URI for `" + mcp.MethodReadResource + "`, or the name for `" + mcp.MethodGetPrompt + "`."),
			"arguments":  optionalString("The call's arguments, as a JSON object from `jsonencode`. Omitted: a rule counts only where its answer does not depend on the arguments or the time."),

			"rules": schema.SetAttribute{
				ElementType: types.StringType, Computed: true,
				MarkdownDescription: "The names of the invariant, rules and data policies that took part in the decision.",
			},
			"allowed":         schema.BoolAttribute{Computed: true, MarkdownDescription: "Whether the call would be allowed. One that needs approval is not, and has the reason `" + string(policy.ApprovalRequired) + "`."},
			"decision":        computedString("`allow` or `deny`, as in an audit record."),
			"reason":          computedString(fmt.Sprintf("The stable reason code, such as `%s`, `%s` or `%s`.", policy.Granted, policy.NoGrant, policy.TrustTooLow)),
			"message":         computedString("A sentence that says what was decided, and what to do next."),
			"grant":           computedString("The name of the grant that allowed or denied the call, or came closest. Empty if there is none."),
			"effect":          computedString("The call's effect. Empty if it has none, or if the decision fell before it mattered."),
			"required_trust":  computedString("The trust that the call needs. Empty whenever `effect` is."),
			"effective_trust": computedString("The lower of `trust` and the grant's `max_trust`. Empty whenever `grant` is."),
			"policy_version":  computedString("The version of the policy that decided."),
		},
	}
}

func (d *decisionDataSource) Configure(_ context.Context, req datasource.ConfigureRequest, _ *datasource.ConfigureResponse) {
	d.run, _ = req.ProviderData.(*run)
}

func (*decisionDataSource) ValidateConfig(_ context.Context, req datasource.ValidateConfigRequest, resp *datasource.ValidateConfigResponse) {
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, new(decisionQuery))...)
}

func (d *decisionDataSource) Read(ctx context.Context, req datasource.ReadRequest, resp *datasource.ReadResponse) {
	var query decisionQuery
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, &query)...)
	if resp.Diagnostics.HasError() || !d.run.connected(&resp.Diagnostics) {
		return
	}
	names := namesOf(req.Config.Raw)
	decision, err := d.run.client.Decide(ctx, query.Host, query.Server, query.DecisionRequest)
	if err != nil {
		resp.Diagnostics.Append(failure("decide a call to", query.ref(), names, err)...)
		return
	}
	resp.Diagnostics.Append(d.run.warn(query.ref(), names, decision.Warnings)...)

	result := decisionResult{Decision: decision, Verdict: "deny"}
	if decision.Allowed {
		result.Verdict = "allow"
	}
	resp.State.Raw = encode(req.Config.Raw, result)
}
