package provider

import (
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/hashicorp/terraform-plugin-framework/ephemeral"
	"github.com/hashicorp/terraform-plugin-framework/ephemeral/schema"
	"github.com/hashicorp/terraform-plugin-go/tftypes"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type agentTokenResource struct{ run *run }

var _ interface {
	ephemeral.EphemeralResourceWithConfigure
	ephemeral.EphemeralResourceWithValidateConfig
	ephemeral.EphemeralResourceWithClose
} = (*agentTokenResource)(nil)

func newAgentTokenResource() ephemeral.EphemeralResource { return new(agentTokenResource) }

type agentTokenConfig struct {
	adminapi.TokenRequest
	RevokeOnClose bool `json:"revoke_on_close"`
}

type agentTokenResult struct {
	Token     model.Secret `json:"token"`
	URL       string       `json:"url"`
	SessionID string       `json:"session_id"`
	ExpiresAt string       `json:"expires_at"`
}

func (*agentTokenResource) Metadata(_ context.Context, _ ephemeral.MetadataRequest, resp *ephemeral.MetadataResponse) {
	resp.TypeName = typeName + "_agent_token"
}

func (*agentTokenResource) Schema(_ context.Context, _ ephemeral.SchemaRequest, resp *ephemeral.SchemaResponse) {
	resp.Schema = schema.Schema{
		MarkdownDescription: "Starts a session for one agent on one server, and gives its short-lived bearer token, which reaches neither plan nor state. " +
			"The token allows nothing by itself: grants decide every call.\n\n" +
			"Terraform opens an ephemeral resource in every plan and every apply, and each opening starts a session of its own. " +
			"In a plan that has yet to create the server, the results are unknown.",
		Attributes: map[string]schema.Attribute{
			"host":   requiredString("The host's name."),
			"server": requiredString("The name of a server or a bundle. The token works for no other."),
			"human":  requiredString("The email address of the person for whom the agent acts."),
			"agent":  requiredString("The agent's name, which the `agent` of a grant matches."),
			"trust":  requiredString("The trust of the session: " + trusts + ". A grant's `max_trust` still limits it."),
			"ttl": optionalString(fmt.Sprintf("How long the token and its session last, from `1s` to `%s`. Defaults to `%s`.",
				adminapi.MaxTokenTTL, adminapi.DefaultTokenTTL)),
			"tools": optionalSet("The exact names of the only tools that the session may call. Omitted: all that the grants allow. `[]`: none."),
			"revoke_on_close": schema.BoolAttribute{
				Optional: true,
				MarkdownDescription: "Revoke the session as soon as Terraform has finished with the token. " +
					"Defaults to `false`, so that a token written to a secret store works until it expires.",
			},

			"token":      schema.StringAttribute{Computed: true, Sensitive: true, MarkdownDescription: "The token, to be sent as `Authorization: Bearer TOKEN`."},
			"url":        computedString("The URL to which the agent connects."),
			"session_id": computedString("The session's ID, as `mcpgate session list` and audit records show it."),
			"expires_at": computedString("The RFC 3339 time at which the token expires."),
		},
	}
}

func (r *agentTokenResource) Configure(_ context.Context, req ephemeral.ConfigureRequest, _ *ephemeral.ConfigureResponse) {
	r.run, _ = req.ProviderData.(*run)
}

func (*agentTokenResource) ValidateConfig(_ context.Context, req ephemeral.ValidateConfigRequest, resp *ephemeral.ValidateConfigResponse) {
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, new(agentTokenConfig))...)
}

// Open issues the token. Terraform calls it during a plan as soon as the names
// are known, even if they refer to a server that the plan is to create.
func (r *agentTokenResource) Open(ctx context.Context, req ephemeral.OpenRequest, resp *ephemeral.OpenResponse) {
	var config agentTokenConfig
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, &config)...)
	if resp.Diagnostics.HasError() {
		return
	}
	server, names := model.KindServer.Ref(config.Host, config.Server), namesOf(req.Config.Raw)
	if r.run.client == nil || r.run.willCreate(server) || r.run.willCreate(model.KindBundle.Ref(config.Host, config.Server)) {
		resp.Result.Raw = tokenAfterApply(req.Config.Raw)
		return
	}
	issued, err := r.run.client.IssueToken(ctx, config.TokenRequest)
	if err != nil {
		resp.Diagnostics.Append(failure("issue a token for", server, names, err)...)
		return
	}
	resp.Diagnostics.Append(r.run.warn(server, names, issued.Warnings)...)
	resp.Result.Raw = encode(req.Config.Raw, agentTokenResult{
		Token:     issued.Token,
		URL:       issued.URL,
		SessionID: issued.Session.ID,
		ExpiresAt: issued.Session.ExpiresAt.UTC().Format(time.RFC3339),
	})
	if config.RevokeOnClose {
		resp.Diagnostics.Append(saveString(ctx, resp.Private, sessionKey, issued.Session.ID)...)
	}
}

// tokenAfterApply returns config with every result unknown.
func tokenAfterApply(config tftypes.Value) tftypes.Value {
	attributes := entries(config)
	for name := range structFields(reflect.TypeFor[agentTokenResult]()) {
		attributes[name] = unknown(attributes[name].Type())
	}
	return tftypes.NewValue(config.Type(), attributes)
}

func (r *agentTokenResource) Close(ctx context.Context, req ephemeral.CloseRequest, resp *ephemeral.CloseResponse) {
	id := loadString(ctx, req.Private, sessionKey)
	if id == "" {
		return
	}
	if _, err := r.run.client.RevokeSessions(ctx, adminapi.SessionFilter{ID: id}); err != nil {
		resp.Diagnostics.AddError("Cannot revoke session "+id, fmt.Sprintf("%s\n\nIts token works until it expires. End it with `mcpgate session revoke`.", err))
	}
}
