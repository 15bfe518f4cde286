package provider

import (
	"context"

	"github.com/hashicorp/terraform-plugin-framework/datasource"
	"github.com/hashicorp/terraform-plugin-framework/datasource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type toolsDataSource struct{ run *run }

var _ interface {
	datasource.DataSourceWithConfigure
	datasource.DataSourceWithValidateConfig
} = (*toolsDataSource)(nil)

func newToolsDataSource() datasource.DataSource { return new(toolsDataSource) }

// serverQuery names the server that a data source asks about.
type serverQuery struct {
	Host   string `json:"host"`
	Server string `json:"server"`
}

func (q *serverQuery) ref() model.Ref { return model.KindServer.Ref(q.Host, q.Server) }

func (q *serverQuery) Validate() (ps model.Problems) {
	ps.Check("host", model.CheckName(q.Host))
	ps.Check("server", model.CheckName(q.Server))
	return ps
}

type toolsResult struct {
	Known   bool                     `json:"known"`
	Names   []string                 `json:"names"`
	Digests map[string]string        `json:"digests"`
	Tools   map[string]adminapi.Tool `json:"tools"`
}

func (*toolsDataSource) Metadata(_ context.Context, _ datasource.MetadataRequest, resp *datasource.MetadataResponse) {
	resp.TypeName = typeName + "_tools"
}

func (*toolsDataSource) Schema(_ context.Context, _ datasource.SchemaRequest, resp *datasource.SchemaResponse) {
	resp.Schema = schema.Schema{
		MarkdownDescription: "The tools of a server, as the daemon classifies them. Each read asks the server for its list. " +
			"If the server does not answer, the result holds the tools last seen, with a warning.",
		Attributes: map[string]schema.Attribute{
			"host":   requiredString("The host's name."),
			"server": requiredString("The server's name."),
			"known":  schema.BoolAttribute{Computed: true, MarkdownDescription: "Whether the daemon has ever seen the server's tools. Until it has, the collections are empty."},
			"names":  schema.SetAttribute{ElementType: types.StringType, Computed: true, MarkdownDescription: "The names of the tools."},
			"digests": schema.MapAttribute{
				ElementType:         types.StringType,
				Computed:            true,
				MarkdownDescription: "Each tool's digest by its name, in the form that `pinned_tools` of an `mcpgate_server` takes.",
			},
			"tools": schema.MapNestedAttribute{
				Computed:            true,
				MarkdownDescription: "The tools by name.",
				NestedObject: schema.NestedAttributeObject{Attributes: map[string]schema.Attribute{
					"name":        computedString("The tool's name."),
					"description": computedString("The server's own description of the tool."),
					"effect":      computedString("What the tool does: " + effects + ". Empty if it is unclassified."),
					"trust":       computedString("The trust that a call needs: " + trusts + ". Empty if the tool is unclassified."),
					"why":         computedString("Why the tool is classified so."),
					"digest":      computedString("A hash of the tool's definition, which changes when the definition does."),
					"disabled":    schema.BoolAttribute{Computed: true, MarkdownDescription: "Whether an override disables the tool."},
				}},
			},
		},
	}
}

func (d *toolsDataSource) Configure(_ context.Context, req datasource.ConfigureRequest, _ *datasource.ConfigureResponse) {
	d.run, _ = req.ProviderData.(*run)
}

func (*toolsDataSource) ValidateConfig(_ context.Context, req datasource.ValidateConfigRequest, resp *datasource.ValidateConfigResponse) {
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, new(serverQuery))...)
}

func (d *toolsDataSource) Read(ctx context.Context, req datasource.ReadRequest, resp *datasource.ReadResponse) {
	var query serverQuery
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, &query)...)
	if resp.Diagnostics.HasError() || !d.run.connected(&resp.Diagnostics) {
		return
	}
	names := namesOf(req.Config.Raw)
	catalog, err := d.run.client.Tools(ctx, query.Host, query.Server)
	if err != nil {
		resp.Diagnostics.Append(failure("list the tools of", query.ref(), names, err)...)
		return
	}
	resp.Diagnostics.Append(d.run.warn(query.ref(), names, catalog.Warnings)...)

	result := toolsResult{Known: catalog.Known, Digests: map[string]string{}, Tools: map[string]adminapi.Tool{}}
	for _, tool := range catalog.Tools {
		result.Names = append(result.Names, tool.Name)
		result.Digests[tool.Name] = tool.Digest
		result.Tools[tool.Name] = tool
	}
	resp.State.Raw = encode(req.Config.Raw, result)
}
