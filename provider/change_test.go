package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-framework/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// An unknown value that is taken to bear on access turns a broken invariant into a mere warning.
func TestOnlyUnknownValuesThatPreviewsReadMayRestrict(t *testing.T) {
	schemas := providerSchemas(t, newProtocolServer()).ResourceSchemas
	for _, tc := range []struct {
		declare   func() resource.Resource
		attribute string
		restricts bool
	}{
		{newGuardResource, "url", false},
		{newRuleResource, "cedar", false},
		{newServerResource, "session_mode", true},
		{newGrantResource, "allow_resources", false},
		{newGrantResource, "deny_resources", true},
		{newGrantResource, "deny_prompts", true},
	} {
		d := tc.declare().(interface{ self() *definition }).self()
		planned := blockValue(t, schemas[resourceType(d.kind)].ValueType(), tc.attribute+" = unknown")
		c := change{ref: d.kind.Ref(), after: d.object(planned), unknown: d.unknownAttributes(planned)}
		if c.mayRestrict() != tc.restricts {
			t.Errorf("an unknown %s of a %s: may restrict is %t, want %t", tc.attribute, d.kind.Name, c.mayRestrict(), tc.restricts)
		}
	}
}

func TestWhatAPreviewGetsOfAServerIsValid(t *testing.T) {
	for _, s := range []model.Server{{}, {Command: "wiki"}, {Command: "wiki", URL: "stdio://wiki", Shareable: true}} {
		s.Host, s.Name = "acme", "wiki"
		if problems := deciding(&s).Validate(); len(problems) > 0 {
			t.Errorf("%+v: %v", s, problems)
		}
	}
}
