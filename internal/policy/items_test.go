package policy

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestItemPatterns(t *testing.T) {
	deny := compileServer(t, &model.Grant{}, &model.Grant{DenyPrompts: []string{"admin_*"}, DenyResources: []string{
		"file:///secret/*", "https://wiki.example.com/hr", "db://t?owner=ceo", "mail://ceo@example.com/*", "file://share/*",
	}})
	allow := compileServer(t, &model.Grant{AllowResources: []string{"file:///docs/*"}, AllowPrompts: []string{}})
	check := func(srv *ServerPolicy, method string, want Reason, items ...string) {
		t.Helper()
		for _, item := range items {
			if got := srv.CheckGrants(&Request{Subject: alice, Method: method, Item: item, Now: now}); got.Reason != want || got.Allowed != (want == Granted) {
				t.Errorf("%s %s: got %s, want %s", method, item, got.Reason, want)
			}
		}
	}
	for _, method := range []string{mcp.MethodReadResource, "resources/subscribe"} {
		check(deny, method, ResourceDenied,
			"file:///secret/a", "FILE:///Secret/a", "file:///%73ecret/a", "file:///%2573ecret/a", "file:///%73ecret/a#%", "file:///%25252573ecret/a",
			"file:///./secret//a", `file:///secret\a`, "file:/secret/a", "file:secret/a", "file://localhost/secret/a", "file:///a/../secret/a", "file:///sec\tret/a",
			"https://wiki.example.com/hr/", "https://wiki.example.com/hr?a", "https://wiki.example.com/hr;a", "https://wiki.example.com:443/hr",
			"https://a@wiki.example.com./hr", "https:wiki.example.com/hr", "db://t?owner=ceo#a", "mail://ceo@example.com/1", "file://share/a")
		check(deny, method, Granted,
			"file:///secrets", "file:///docs/100%", "file:///docs/a%20b..c", "https://wiki.example.com/hrm", "https://wiki.example.com:8443/hr", "db://t?owner=me", "mail://me@example.com/1")
		check(allow, method, Granted, "file:///docs/a", "file:///docs/a%20b")
		check(allow, method, ResourceNotGranted,
			"file:///Docs/a", "file:///other", "file:///docs/../a", "file:///docs/%2e%2E/a", "file:///docs/%2e%2e/a#%", `file:///docs/..\a`, "file:///docs/a?path=../b")
	}
	check(deny, mcp.MethodGetPrompt, PromptDenied, "admin_a", "Admin_a")
	check(deny, mcp.MethodGetPrompt, Granted, "review")
	check(allow, mcp.MethodGetPrompt, PromptNotGranted, "review")
}
