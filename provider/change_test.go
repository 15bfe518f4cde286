package provider

import (
	"cmp"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// An unknown value that is taken to bear on access turns a broken invariant into a mere warning.
func TestOnlyUnknownValuesThatPreviewsReadMayRestrict(t *testing.T) {
	schemas := providerSchemas(t, newProtocolServer()).ResourceSchemas
	for _, tc := range []struct {
		kind      *model.Kind
		attribute string
		restricts bool
	}{
		{model.KindGuard, "url", false},
		{model.KindRule, "cedar", false},
		{model.KindServer, "session_mode", true},
		{model.KindGrant, "allow_resources", false},
		{model.KindGrant, "deny_resources", true},
		{model.KindGrant, "deny_prompts", true},
	} {
		d := definitionOf(tc.kind)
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
		if problems := previewed(&s).Validate(); len(problems) > 0 {
			t.Errorf("%+v: %v", s, problems)
		}
	}
}

func TestWhichChangesAPlanExaminesAndSummarises(t *testing.T) {
	type server = model.Server
	for name, tc := range map[string]struct {
		before, after     model.Object
		bears, summarised bool
	}{
		"a host is added":          {nil, &model.Host{}, true, false},
		"a host binds tokens":      {&model.Host{}, &model.Host{RequireBoundTokens: true}, false, true},
		"a server is added":        {nil, &server{}, true, false},
		"a server is disabled":     {&server{}, &server{Disabled: true}, true, false},
		"a server moves":           {&server{}, &server{URL: "https://b.example.com"}, true, false},
		"a server signs its tools": {&server{}, &server{SignTools: true}, true, true},
		"a server's timeout":       {&server{}, &server{Timeout: "1s"}, false, false},
		"a protocol is spelt out":  {&server{}, &server{Protocol: model.MCP}, true, false},
		"a grant is removed":       {&model.Grant{}, nil, true, true},
		"an invariant is added":    {nil, &model.Invariant{}, true, false},
		"an agent is added":        {nil, &model.Agent{Name: "bot"}, false, true},
		"an agent gets an ID":      {&model.Agent{}, &model.Agent{SPIFFEID: "spiffe://example.com/bot"}, true, true},
		"an issuer is added":       {nil, &model.TrustedIssuer{Name: "ci"}, false, true},
		"a guard is added":         {nil, &model.Guard{Tier: model.Spot}, false, false},
		"a user is added":          {nil, &model.User{}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			c := change{ref: cmp.Or(tc.before, tc.after).Ref(), before: tc.before, after: tc.after}
			if c.bearsOnAccess() != tc.bears || c.summarised() != tc.summarised {
				t.Errorf("bears on access = %t, summarised = %t", c.bearsOnAccess(), c.summarised())
			}
		})
	}
}
