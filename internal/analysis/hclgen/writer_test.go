package hclgen

import (
	"strings"
	"testing"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestHostileNamesStayText(t *testing.T) {
	for _, name := range []string{`${file("x")}`, "$${a}", "$$${a}", "%{if a}", "%%{a}", "$%{a}", "\"\n}\nresource \"x\" \"y\" {", `a\`, "for", "\x1b[2J\u202e", "*/ é"} {
		g := &model.Grant{Host: "acme", Server: "git", Name: "1", Agent: name, MaxTrust: model.Low, ToolTrust: map[string]model.Trust{name: model.High}}
		text := Suggestions(review.Suggestions{Grants: []review.Suggested{{Grant: g, Omitted: []string{name}}}, Unused: []*model.Grant{g}}, "30d")
		file, diags := hclsyntax.ParseConfig(text, "suggested.tf", hcl.InitialPos)
		if diags.HasErrors() || len(file.Body.(*hclsyntax.Body).Blocks) != 1 || strings.ContainsAny(string(text), "\x1b\u202e") {
			t.Errorf("%v in\n%s", diags, text)
			continue
		}
		attributes := file.Body.(*hclsyntax.Body).Blocks[0].Body.Attributes
		agent, diags := attributes["agent"].Expr.Value(nil)
		trusts, more := attributes["tool_trust"].Expr.Value(nil)
		if diags.HasErrors() || more.HasErrors() || agent.AsString() != name || !trusts.Type().HasAttribute(name) {
			t.Errorf("%q is read as %#v and %#v", name, agent, trusts)
		}
	}
}
