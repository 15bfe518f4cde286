package policy

import (
	"strings"
	"testing"
)

func TestItemPatterns(t *testing.T) {
	deny := compileServer(t, &Grant{}, &Grant{DenyPrompts: []string{"admin_*"}, DenyResources: []string{
		"file:///secret/*", "https://wiki.example.com/hr", "db://t?owner=ceo", "mail://ceo@example.com/*", "file://share/*",
	}})
	allow := compileServer(t, &Grant{AllowResources: []string{"file:///docs/*"}, AllowPrompts: []string{}})
	check := func(srv *ServerPolicy, method string, want Reason, items ...string) {
		t.Helper()
		for _, item := range items {
			if got := srv.Decide(&Request{Subject: alice, Method: method, Item: item, Now: now}); got.Reason != want || got.Allowed != (want == Granted) {
				t.Errorf("%s %s: got %s, want %s", method, item, got.Reason, want)
			}
		}
	}
	for _, method := range []string{MethodReadResource, "resources/subscribe"} {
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
	check(deny, MethodGetPrompt, PromptDenied, "admin_a", "Admin_a")
	check(deny, MethodGetPrompt, Granted, "review")
	check(allow, MethodGetPrompt, PromptNotGranted, "review")
}

func FuzzItemIsDeniedByItsOwnName(f *testing.F) {
	for _, seed := range []string{"file:///a", "https://a@b.:443", "a%", "file:"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, item string) {
		if !itemDenied([]string{item}, item) {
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
