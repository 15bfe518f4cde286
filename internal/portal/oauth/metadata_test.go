package oauth_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestEveryChallengeLeadsToItsMetadata(t *testing.T) {
	p := daemontest.StartPortal(t)
	b, root := daemontest.NewBrowser(t), p.GatewayURL+"/.well-known/oauth-protected-resource"
	for _, path := range []string{"/mcp", "/mcp/", "/mcp/tracker", "/mcp/tracker/", "/mcp/undeclared", "/mcp?upstream_mcp=https://a.example/mcp", "/mcp?upstream_mcp=https%3A%2F%2Fa.example"} {
		for _, token := range []string{"", "Bearer nonsense"} {
			reply := daemontest.NewAgent(t, p.GatewayURL+path, "").With("Authorization", token).Request("initialize", "{}")
			if got := reply.Header.Get("WWW-Authenticate"); reply.Status != http.StatusUnauthorized || !strings.HasPrefix(got, `Bearer resource_metadata="`+root+path+`"`) || strings.Contains(got, "invalid_token") != (token != "") {
				t.Errorf("%s with %q: %d %s", path, token, reply.Status, got)
			}
		}
		if got := b.Get(root+path).Want(http.StatusOK, `"authorization_servers":["`+p.GatewayURL+`"]`).Field("resource"); got != p.GatewayURL+path {
			t.Errorf("%s is described as %s", path, got)
		}
	}
	b.Get(root).Want(http.StatusOK, `"resource":"`+p.GatewayURL+`"`)
	b.Get(root + "/other").Want(http.StatusNotFound)
	if got := daemontest.NewAgent(t, p.GatewayURL+`/mcp?a=",error="x`, "").With("Authorization", "").Call("get_issue").Header.Get("WWW-Authenticate"); strings.Count(got, `"`) != 2 {
		t.Errorf("a query broke out of the challenge: %s", got)
	}
	for _, suffix := range []string{"", "/", "/mcp", "/mcp/tracker"} {
		b.Get(p.GatewayURL+"/.well-known/oauth-authorization-server"+suffix).Want(http.StatusOK, `"issuer":"`+p.GatewayURL+`"`,
			`"code_challenge_methods_supported":["S256"]`, `"client_id_metadata_document_supported":true`, `"authorization_response_iss_parameter_supported":true`, "private_key_jwt")
	}
}

func TestAnyPageMayCallTheEndpointsButNotReadThePages(t *testing.T) {
	p := daemontest.StartPortal(t)
	b := daemontest.NewBrowser(t).With("Origin", "https://app.example")
	for path, method := range map[string]string{
		"/.well-known/oauth-protected-resource/mcp": "GET", "/.well-known/oauth-authorization-server": "GET", "/.well-known/jwks.json": "GET",
		"/oauth/register": "POST", "/oauth/token": "POST", "/oauth/revoke": "POST",
	} {
		preflight := b.Do(http.MethodOptions, p.GatewayURL+path, "").Want(http.StatusNoContent).Header
		answer := b.Do(method, p.GatewayURL+path, "").Header
		if preflight.Get("Access-Control-Allow-Methods") != method || !strings.Contains(preflight.Get("Access-Control-Allow-Headers"), "Authorization") ||
			answer.Get("Access-Control-Allow-Origin") != "*" || answer.Get("Cache-Control") != "no-store" {
			t.Errorf("%s: %v, then %v", path, preflight, answer)
		}
		b.Do(http.MethodPut, p.GatewayURL+path, "").Want(http.StatusMethodNotAllowed)
	}
	if got := b.Get(p.GatewayURL + "/signin").Header.Get("Access-Control-Allow-Origin"); got != "" {
		t.Errorf("%s may read a page", got)
	}
}
