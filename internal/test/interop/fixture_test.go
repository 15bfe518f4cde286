package interop

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const allowed = daemontest.Allowed

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// at returns what is at a dotted path in JSON: a string as it is, anything else as
// JSON, and "" for nothing.
func at(text, path string) string {
	value := json.RawMessage(text)
	for name := range strings.SplitSeq(path, ".") {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		if i, err := strconv.Atoi(name); err == nil && json.Unmarshal(value, &list) == nil && i < len(list) {
			value = list[i]
		} else if json.Unmarshal(value, &object) == nil {
			value = object[name]
		} else {
			return ""
		}
	}
	var s string
	if json.Unmarshal(value, &s) == nil {
		return s
	}
	return string(value)
}

// wantAt takes paths and their values in turn.
func wantAt(t *testing.T, text string, pairs ...string) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := at(text, pairs[i]); got != pairs[i+1] {
			t.Errorf("%s is %q, want %q, in %s", pairs[i], got, pairs[i+1], text)
		}
	}
}

func wantWithout(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in %s", part, text)
		}
	}
}

// stranger has no token.
func stranger(t *testing.T, url string) daemontest.Agent {
	return daemontest.NewAgent(t, url, "").With("Authorization", "")
}

func get(t *testing.T, url string) string {
	t.Helper()
	return stranger(t, url).With("Accept", "").Do(http.MethodGet, "").Text()
}

func wantMetric(t *testing.T, g *daemontest.Gate, series string) {
	t.Helper()
	if metrics := get(t, g.AdminURL+"/metrics"); !strings.Contains(metrics, series) {
		t.Errorf("no %s in\n%s", series, metrics)
	}
}
