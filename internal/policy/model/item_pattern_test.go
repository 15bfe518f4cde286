package model

import (
	"strings"
	"testing"
)

func FuzzItemIsDeniedByItsOwnName(f *testing.F) {
	for _, seed := range []string{"file:///a", "https://a@b.:443", "a%", "file:"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, item string) {
		if !ItemDenied([]string{item}, item) {
			t.Error("not denied")
		}
	})
}

func TestRuleReadsOnlyDeclaredEntityArguments(t *testing.T) {
	r := &Rule{Host: "acme", Name: "a", Cedar: "forbid (principal, action, resource) when { context.entities has dept };"}
	if ps := r.Validate(); len(ps) != 1 || !strings.Contains(ps[0].Message, "entity_arguments") {
		t.Errorf("got %v", ps)
	}
	r.EntityArguments = map[string]string{"dept": "Department"}
	if ps := r.Validate(); len(ps) != 0 {
		t.Errorf("got %v", ps)
	}
}
