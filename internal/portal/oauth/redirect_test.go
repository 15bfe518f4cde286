package oauth

import (
	"strings"
	"testing"
)

var redirectCases = []struct {
	registered, asked string
	want              bool
}{
	{"https://app.example/cb", "https://app.example/cb", true},
	{"cursor://app/cb", "cursor://app/cb", true},
	{"http://localhost/cb", "http://localhost:4711/cb", true},
	{"http://127.0.0.1:1/cb", "http://localhost:2/cb", true},
	{"http://127.0.0.1:1", "http://[::1]:2/", true},
	{"https://app.example/cb", "https://app.example:8443/cb", false},
	{"https://app.example/cb", "https://app.example/cb/", false},
	{"https://app.example/cb", "https://app.example/cb?x", false},
	{"https://localhost/cb", "http://localhost/cb", false},
	{"http://localhost/cb", "http://localhost:1/other", false},
	{"http://localhost/cb", "http://localhost:1/x/../cb", false},
	{"http://localhost/cb", "http://localhost:1/cb?x=y", false},
	{"http://localhost/cb", "http://localhost:1/cb#x", false},
	{"http://localhost/cb", "http://localhost.app.example/cb", false},
	{"http://localhost/cb", "http://localhost:1@app.example/cb", false},
	{"http://localhost/cb", `http://app.example\@localhost/cb`, false},
	{"http://localhost/cb", "", false},
}

func TestRedirectMatching(t *testing.T) {
	for _, c := range redirectCases {
		if redirectMatches(c.registered, c.asked) != c.want {
			t.Errorf("%+v", c)
		}
	}
}

func FuzzAnInexactRedirectStaysOnLoopback(f *testing.F) {
	for _, c := range redirectCases {
		f.Add(c.registered, c.asked)
	}
	f.Fuzz(func(t *testing.T, registered, asked string) {
		if registered == asked || !redirectMatches(registered, asked) {
			return
		}
		for _, host := range []string{"localhost", "127.0.0.1", "[::1]"} {
			rest, ok := strings.CutPrefix(strings.ToLower(asked), "http://"+host)
			if port, _, _ := strings.Cut(strings.ReplaceAll(rest, "?", "/"), "/"); ok && (port == "" || strings.TrimRight(port, "0123456789") == ":") {
				return
			}
		}
		t.Errorf("%q passes for %q", asked, registered)
	})
}
