package federation

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func parseClaims(t *testing.T, text string) (claims map[string]any) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &claims); err != nil {
		t.Fatal(err)
	}
	return claims
}

func TestClaim(t *testing.T) {
	claims := parseClaims(t, `{"a":{"b":"nested","c":{"d":"deep"}},"a.b":"literal","kubernetes.io":{"namespace":"billing"},"s":"text"}`)
	for name, want := range map[string]any{
		"s": "text", "a.b": "literal", "a.c.d": "deep", "kubernetes.io.namespace": "billing",
		"": nil, "a.": nil, "a.x": nil, "a_b": nil, "s.x": nil,
	} {
		if got := Claim(claims, name); got != want {
			t.Errorf("%q: got %v", name, got)
		}
	}
}

func TestGroupsClaim(t *testing.T) {
	for text, want := range map[string]struct {
		groups   string
		complete bool
	}{
		`{}`:                                  {"", true},
		`{"groups":"a"}`:                      {"a", true},
		`{"groups":["b","a","b","",7,["c"]]}`: {"a b", true},
		`{"_claim_names":{"groups":"src1"}}`:  {"", false},
		`{"_claim_names":{"roles":"src1"}}`:   {"", true},
	} {
		if got, complete := GroupsClaim(parseClaims(t, text), "groups"); !slices.Equal(got, strings.Fields(want.groups)) || complete != want.complete {
			t.Errorf("%s: got %q, %t", text, got, complete)
		}
	}
}

func TestTooManyGroupsAreIncomplete(t *testing.T) {
	var groups []any
	for i := range model.MaxListEntries + 1 {
		groups = append(groups, fmt.Sprint(i))
	}
	for n, want := range map[int]bool{model.MaxListEntries: true, model.MaxListEntries + 1: false} {
		if _, complete := GroupsClaim(map[string]any{"groups": groups[:n]}, "groups"); complete != want {
			t.Errorf("%d groups: complete is %t", n, complete)
		}
	}
}
