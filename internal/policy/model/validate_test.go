package model

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestValidate(t *testing.T) {
	host := func(url string) Object { return &Host{Name: "h", URL: url} }
	server := func(edit func(*Server)) Object {
		s := &Server{Host: "h", Name: "s", URL: "http://mcp.internal/mcp?v=1"}
		edit(s)
		return s
	}
	grant := func(edit func(*Grant)) Object {
		g := &Grant{Host: "h", Server: "s", Name: "a@example.com", Human: "a@example.com", MaxTrust: Low}
		edit(g)
		return g
	}
	for _, c := range []struct {
		obj  Object
		want string // "" if the object is valid
	}{
		{host("https://MCP.example.com:443/"), ""},
		{host("http://[::1]:8001"), ""},
		{host("http://acme.localhost:8001"), ""},
		{host("http://mcp.example.com"), "url: credentials would cross the network in clear"},
		{host("http://localhost.example.com"), "use https"},
		{host("https://example.com/mcp"), "write https://example.com"},
		{host("example.com"), "not an http or https URL"},
		{host("https://example.com:70000"), "port"},
		{&Host{Name: "a/b", URL: "https://example.com"}, "name:"},
		{&Host{Name: "h", URL: "https://example.com", AllowedOrigins: []string{"vscode-file://vscode-app"}}, ""},
		{&Host{Name: "h", URL: "https://example.com", AllowedOrigins: []string{"https://*.example.com"}}, "no wildcards"},
		{&Host{Name: "h", URL: "https://example.com", AllowedOrigins: []string{"null"}}, "allowed_origins:"},
		{server(func(*Server) {}), ""},
		{server(func(s *Server) { s.Timeout = "5" }), "90s"},
		{server(func(s *Server) { s.PinnedTools = map[string]string{"a": "abc"} }), "not a digest"},
		{server(func(s *Server) { s.ExtraMethods = map[string]Effect{"Tools/Call": Read} }), "governed by the gateway"},
		{server(func(s *Server) { s.Headers = map[string]Secret{"mcp-session-id": "x"} }), "set by the gateway"},
		{server(func(s *Server) { s.Headers = map[string]Secret{"X-A": "x", "x-a": "y"} }), "twice"},
		{server(func(s *Server) { s.Headers = map[string]Secret{"X-A": "x\n"} }), "trimspace"},
		{grant(func(*Grant) {}), ""},
		{grant(func(g *Grant) { g.Human = "" }), "for no one"},
		{grant(func(g *Grant) { g.Human = "*@example.com" }), "use a team"},
		{grant(func(g *Grant) { g.Human = "Al <a@example.com>" }), "not an email address"},
		{grant(func(g *Grant) { g.MaxTrust = "High" }), `use one of ["low" "medium" "high"]`},
		{grant(func(g *Grant) { g.DenyTools = []string{"delete_* "} }), "space"},
		{grant(func(g *Grant) { g.DenyTools = []string{"delete\u200b_*"} }), "invisible"},
		{grant(func(g *Grant) { g.AllowTools = make([]string, MaxListEntries+1) }), "limit is 1000"},
		{&ToolOverride{Host: "h", Server: "s", Tool: "delete_*"}, "one tool exactly"},
		{&DynamicMCP{Host: "h", AllowedDomains: []string{"*.example.com", "Example.org"}}, ""},
		{&DynamicMCP{Host: "h", AllowedDomains: []string{"https://example.com"}}, "not a domain"},
	} {
		if got := c.obj.Validate().Error(); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%+v: %q, want %q", c.obj, got, c.want)
		}
	}
}

func TestFoldEmailKeepsLookAlikesApart(t *testing.T) {
	if FoldEmail("ÉMILE@Example.COM") != "émile@example.com" {
		t.Error("capitals are kept")
	}
	for lookAlike, real := range map[string]string{"\u212Aim@example.com": "kim@example.com", "k\u0130m@example.com": "kim@example.com"} {
		if FoldEmail(lookAlike) == real {
			t.Errorf("%+q passes for %s", lookAlike, real)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90s": 90 * time.Second, "1h0m0s": time.Hour, "30d": 30 * Day, "1d12h": 36 * time.Hour,
		"": 0, "0s": 0, "0d": 0, "-1h": 0, "2d-1h": 0, "1.5d": 0, "7 d": 0, "9999d2562047h": 0,
	} {
		if got, err := ParseDuration(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestParseID(t *testing.T) {
	if ref, err := KindToolOverride.ParseID("acme/git/a/b"); err != nil || ref != KindToolOverride.Ref("acme", "git", "a/b") {
		t.Errorf("%v, %v", ref, err)
	}
	for _, id := range []string{"", "acme/git", "acme//g", "acme/git/a/b"} {
		if _, err := KindGrant.ParseID(id); err == nil || !strings.Contains(err.Error(), "HOST/SERVER/GRANT") {
			t.Errorf("%q: %v", id, err)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	s := Server{Headers: map[string]Secret{"X": "hunter2"}}
	if text := fmt.Sprintf("%v %+v %#v %q", s, s, s, s.Headers); strings.Contains(text, "hunter2") {
		t.Error(text)
	}
}

func TestABindingsScopeMustFitItsRole(t *testing.T) {
	for b, field := range map[*RoleBinding]string{
		{Role: "owner"}: "role", {Role: PlatformAdmin, Host: "h"}: "host", {Role: HostAdmin}: "host",
		{Role: ServerOwner, Host: "h"}: "server", {Role: TeamOwner, Host: "h"}: "team",
		{Role: Viewer, Host: "h", Server: "s"}: "server", {Role: Approver, Server: "s"}: "server",
		{Role: PlatformAdmin, Humans: []string{"a@example.com"}}: "host", {Role: Viewer, IDPGroups: []string{"g"}}: "host",
	} {
		b.Name = "b"
		if got := b.Validate(); len(got) != 1 || got[0].Field != field {
			t.Errorf("%+v: %v, want a problem with %s", b, got, field)
		}
	}
}
