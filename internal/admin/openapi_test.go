package admin

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func description(t *testing.T) *openapi3.T {
	t.Helper()
	doc, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

// Routes lists "METHOD path" for every route, for the external tests.
func Routes() (routes []string) {
	for _, rt := range new(API).routes() {
		routes = append(routes, rt.method+" "+rt.path)
	}
	return routes
}

func TestDescriptionHasExactlyTheRoutes(t *testing.T) {
	var described []string
	for path, item := range description(t).Paths.Map() {
		for method, op := range item.Operations() {
			described = append(described, method+" "+path)
			if open := op.Security != nil && len(*op.Security) == 0; open == (strings.HasPrefix(path, adminapi.Prefix) && path != federatePath) {
				t.Errorf("%s %s: described as needing no token = %v", method, path, open)
			}
		}
	}
	served := Routes()
	for _, route := range served {
		if !slices.Contains(described, route) {
			t.Errorf("%s is served but not described", route)
		}
	}
	for _, route := range described {
		if !slices.Contains(served, route) {
			t.Errorf("%s is described but not served", route)
		}
	}
}

func TestDescriptionHasExactlyTheFields(t *testing.T) {
	messages := []any{
		new(adminapi.Error), new(adminapi.LintRequest), new(adminapi.LintResult), new(adminapi.Tools), new(adminapi.Tool),
		new(adminapi.DecisionRequest), new(adminapi.Decision), new(adminapi.TokenRequest), new(adminapi.Token),
		new(adminapi.Session), new(adminapi.SessionMember), new(adminapi.SessionFilter), new(adminapi.AuditPage),
		new(adminapi.Invitation), new(adminapi.RotateRequest), new(adminapi.SigningKey), new(adminapi.Write), new(adminapi.Policy),
		new(adminapi.Catalogue), new(classify.Definition), new(adminapi.PreviewRequest), new(adminapi.Preview), new(adminapi.Usage),
		new(adminapi.Approval), new(adminapi.Calls), new(adminapi.UsagePage), new(adminapi.Caller), new(adminapi.HeldRole),
		new(adminapi.IssuedKey), new(adminapi.Restored), new(adminapi.Reencrypted), new(adminapi.FederateRequest), new(adminapi.Credential),
	}
	for _, kind := range model.Kinds {
		messages = append(messages, kind.New())
	}
	schemas := description(t).Components.Schemas
	for _, message := range messages {
		typ := reflect.TypeOf(message).Elem()
		var fields []string
		for field := range typ.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			fields = append(fields, name)
		}
		slices.Sort(fields)
		if schema := schemas[typ.Name()]; schema == nil {
			t.Errorf("%s has no schema", typ)
		} else if described := slices.Sorted(maps.Keys(schema.Value.Properties)); !slices.Equal(described, fields) {
			t.Errorf("%s has %q, described as %q", typ, fields, described)
		}
	}
}

func TestEveryErrorCodeIsDescribed(t *testing.T) {
	described := description(t).Components.Schemas["Error"].Value.Properties["code"].Value.Enum
	for code := range statuses {
		if !slices.Contains(described, any(string(code))) {
			t.Errorf("%s is not described", code)
		}
	}
}
