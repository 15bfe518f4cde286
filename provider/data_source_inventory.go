package provider

import (
	"context"
	"fmt"
	"reflect"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/datasource"
	"github.com/hashicorp/terraform-plugin-framework/datasource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"
	"github.com/hashicorp/terraform-plugin-go/tftypes"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type inventoryDataSource struct{ run *run }

var _ interface {
	datasource.DataSourceWithConfigure
	datasource.DataSourceWithValidateConfig
} = (*inventoryDataSource)(nil)

func newInventoryDataSource() datasource.DataSource { return new(inventoryDataSource) }

type inventoryQuery struct {
	Host string `json:"host"`
}

func (q *inventoryQuery) Validate() (ps model.Problems) {
	ps.Check("host", model.CheckName(q.Host))
	return ps
}

// inventoryAttributes names an attribute for each kind that a host owns.
func inventoryAttributes() map[*model.Kind]string {
	names := map[*model.Kind]string{}
	for _, kind := range model.Kinds {
		if kind.Parent != nil {
			names[kind] = strings.ReplaceAll(kind.Segment, "-", "_")
		}
	}
	return names
}

func (*inventoryDataSource) Metadata(_ context.Context, _ datasource.MetadataRequest, resp *datasource.MetadataResponse) {
	resp.TypeName = typeName + "_inventory"
}

func (*inventoryDataSource) Schema(_ context.Context, _ datasource.SchemaRequest, resp *datasource.SchemaResponse) {
	attributes := map[string]schema.Attribute{"host": requiredString("The host's name.")}
	for kind, name := range inventoryAttributes() {
		attributes[name] = schema.SetAttribute{
			ElementType: types.StringType, Computed: true,
			MarkdownDescription: fmt.Sprintf("The `id` of every `%s` on the host.", resourceType(kind)),
		}
	}
	resp.Schema = schema.Schema{
		MarkdownDescription: "All that a host has, whoever made it, as sets of IDs that compare with the resources' `id`. " +
			"A plan sees only the objects in its own state; with this, a `check` block finds those made outside Terraform.",
		Attributes: attributes,
	}
}

func (d *inventoryDataSource) Configure(_ context.Context, req datasource.ConfigureRequest, _ *datasource.ConfigureResponse) {
	d.run, _ = req.ProviderData.(*run)
}

func (*inventoryDataSource) ValidateConfig(_ context.Context, req datasource.ValidateConfigRequest, resp *datasource.ValidateConfigResponse) {
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, new(inventoryQuery))...)
}

func (d *inventoryDataSource) Read(ctx context.Context, req datasource.ReadRequest, resp *datasource.ReadResponse) {
	var query inventoryQuery
	resp.Diagnostics.Append(decodeValid(req.Config.Raw, &query)...)
	if resp.Diagnostics.HasError() || !d.run.connected(&resp.Diagnostics) {
		return
	}
	live, err := d.run.client.Policy(ctx, adminclient.PolicyQuery{Host: query.Host})
	if err != nil {
		resp.Diagnostics.Append(failure("list the objects of", model.KindHost.Ref(query.Host), namesOf(req.Config.Raw), err)...)
		return
	}
	ids := map[*model.Kind][]string{}
	for e := range live.All() {
		ref := e.Object.Ref()
		ids[ref.Kind] = append(ids[ref.Kind], ref.ID())
	}
	result := entries(req.Config.Raw)
	for kind, name := range inventoryAttributes() {
		result[name] = encodeValue(result[name].Type(), reflect.ValueOf(ids[kind]))
	}
	resp.State.Raw = tftypes.NewValue(req.Config.Raw.Type(), result)
}
