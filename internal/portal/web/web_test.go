package web

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestForwardedForCountsOnlyFromTrustedProxies(t *testing.T) {
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range [][3]string{
		{"192.0.2.1:1", "192.0.2.9", "192.0.2.1"},
		{"10.0.0.1:1", "", "10.0.0.1"},
		{"10.0.0.1:1", "192.0.2.8, 192.0.2.9", "192.0.2.9"},
		{"10.0.0.1:1", "192.0.2.8|192.0.2.9:4711, 10.0.0.2", "192.0.2.9"},
		{"[::ffff:10.0.0.1]:1", "2001:db8::1", "2001:db8::1"},
		{"10.0.0.1:1", "192.0.2.8, unknown", "10.0.0.1"},
	} {
		r := &http.Request{RemoteAddr: c[0], Header: http.Header{"X-Forwarded-For": strings.Split(c[1], "|")}}
		if got := RemoteAddr(r, trusted).String(); got != c[2] {
			t.Errorf("%q: got %s", c, got)
		}
	}
}

func TestOutsidersTextIsOneVisibleLine(t *testing.T) {
	for text, want := range map[string]string{"a\n\tb": "a b", "a\u202eb\u200b\x00": "ab", "éééééé": "éééé…"} {
		if got := Text(5, text); got != want {
			t.Errorf("%q: got %q", text, got)
		}
	}
}

func TestTheCookieOfAnHTTPSHostIsLockedToIt(t *testing.T) {
	w := httptest.NewRecorder()
	(&Request{W: w, Tenant: &policy.HostPolicy{Host: &model.Host{Name: "acme"}, Origin: "https://mcp.example.com"}}).SetBrowser("v")
	if got := w.Header().Get("Set-Cookie"); got != "__Host-mcpgate-acme=v; Path=/; HttpOnly; Secure; SameSite=Lax" {
		t.Error(got)
	}
}
