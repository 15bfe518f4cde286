package daemontest

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// At returns what is at a dotted path in JSON: a string as it is, anything else as
// JSON, and "" for nothing.
func At(text, path string) string {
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

// WantAt fails the test unless JSON has these values. pairs are paths and values in turn.
func WantAt(t testing.TB, text string, pairs ...string) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := At(text, pairs[i]); got != pairs[i+1] {
			t.Errorf("%s is %q, want %q, in %s", pairs[i], got, pairs[i+1], text)
		}
	}
}

// WantWithout fails the test if text contains any of the parts.
func WantWithout(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in %s", part, text)
		}
	}
}

// Stranger returns an agent that has no token.
func Stranger(t testing.TB, url string) Agent { return NewAgent(t, url, "").With("Authorization", "") }

// Get returns the body at a URL that needs no token.
func Get(t testing.TB, url string) string {
	t.Helper()
	return Stranger(t, url).With("Accept", "").Do(http.MethodGet, "").Text()
}
