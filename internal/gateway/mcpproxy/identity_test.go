package mcpproxy_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestTokensWorkForOneHostAndServer(t *testing.T) {
	gate, up, alice := scripted(t)
	other, otherUp := strings.Replace(gate.GatewayURL, "127.0.0.1", "localhost", 1), daemontest.StartScripted(t)
	gate.Put(
		&model.Server{Host: "acme", Name: "wiki", URL: up.URL},
		&model.Grant{Host: "acme", Server: "wiki", Name: "alice", Human: "alice@example.com", MaxTrust: model.High},
		&model.Host{Name: "globex", URL: other},
		&model.Server{Host: "globex", Name: "tracker", URL: otherUp.URL},
		&model.Grant{Host: "globex", Server: "tracker", Name: "alice", Human: "alice@example.com", MaxTrust: model.Low},
	)
	otherToken := gate.Token("globex", "tracker", "alice@example.com", "helper", model.High)
	for _, tc := range []struct {
		url, token, tool string
		status           int
		outcome          string
		here, there      int
	}{
		{gate.GatewayURL + "/mcp", alice.Token, "delete_repo", 200, allowed, 1, 0},
		{gate.GatewayURL + "/mcp/tracker/", alice.Token, "get_issue", 200, allowed, 1, 0},
		{gate.GatewayURL + "/mcp/wiki", alice.Token, "get_issue", 401, "invalid_token", 0, 0},
		{gate.GatewayURL + "/mcp", otherToken, "get_issue", 401, "invalid_token", 0, 0},
		{other + "/mcp", alice.Token, "get_issue", 401, "invalid_token", 0, 0},
		{other + "/mcp", otherToken, "get_issue", 200, allowed, 0, 1},
		{other + "/mcp", otherToken, "delete_repo", 200, "trust_too_low", 0, 0},
	} {
		daemontest.NewAgent(t, tc.url, tc.token).Call(tc.tool).Want(tc.status, tc.outcome)
		up.WantReceived(t, tc.here)
		otherUp.WantReceived(t, tc.there)
	}
}

func TestChallenge(t *testing.T) {
	_, up, alice := scripted(t)
	const auth = "Authorization"
	for _, tc := range []struct {
		header []string
		want   string
	}{
		{[]string{auth, ""}, "token_required"},
		{[]string{auth, "Bearer nonsense"}, "invalid_token"},
		{[]string{auth, "Bearer " + daemontest.AdminToken}, "invalid_token"},
		{[]string{auth, "Basic " + alice.Token}, "invalid_token"},
		{[]string{auth, "Bearer " + alice.Token, auth, "Bearer other"}, "invalid_token"},
	} {
		for _, method := range []string{"POST", "GET", "DELETE"} {
			challenge := alice.With(tc.header...).Do(method, "").Want(401, tc.want).Header.Get("WWW-Authenticate")
			if !strings.HasPrefix(challenge, "Bearer ") || strings.Contains(challenge, "invalid_token") != (tc.want == "invalid_token") {
				t.Errorf("%s: the challenge is %q", tc.want, challenge)
			}
		}
	}
	up.WantReceived(t, 0)
	alice.With(auth, "bearer  "+alice.Token).Post(ping).Want(200, allowed)
}

func TestOrigins(t *testing.T) {
	gate, up, alice := scripted(t)
	const app = "https://app.example.com"
	gate.SetHost(model.Host{AllowedOrigins: []string{app}})
	for _, origin := range []string{"https://other.example.com", app + ".example.net", "null"} {
		page := alice.With("Origin", origin)
		page.Do("OPTIONS", "").Want(403, "origin_not_allowed")
		if header := page.Post(ping).Want(403, "origin_not_allowed").Header; header.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%s got %v", origin, header)
		}
	}
	up.WantReceived(t, 0)

	for _, origin := range []string{app, gate.GatewayURL} {
		page, anonymous := alice.With("Origin", origin), alice.With("Origin", origin, "Authorization", "")
		preflight := anonymous.With("Access-Control-Request-Headers", "authorization, mcp-param-region").Do("OPTIONS", "")
		if preflight.Status != 204 || preflight.Header.Get("Access-Control-Allow-Headers") != "authorization, mcp-param-region" {
			t.Errorf("the preflight got %d %v", preflight.Status, preflight.Header)
		}
		for _, reply := range []*daemontest.Reply{preflight, page.Post(ping).Want(200, allowed), anonymous.Post(ping).Want(401, "token_required")} {
			exposed := reply.Header.Get("Access-Control-Expose-Headers")
			if reply.Header.Get("Access-Control-Allow-Origin") != origin || !strings.Contains(exposed, "Mcp-Session-Id") || !strings.Contains(exposed, "WWW-Authenticate") {
				t.Errorf("a %d has the headers %v", reply.Status, reply.Header)
			}
		}
		up.WantReceived(t, 1)
	}
}

func TestOnlyMCPHeadersCross(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(func(x *daemontest.Exchange) {
		for _, name := range []string{"Set-Cookie", "WWW-Authenticate", "Access-Control-Allow-Origin"} {
			x.W.Header().Set(name, "private")
		}
		x.Answer(`{}`)
	})
	for _, name := range []string{"Cookie", "Proxy-Authorization", "X-Forwarded-For", "X-Forwarded-User", "Forwarded", "X-Api-Key", "Idempotency-Key"} {
		alice = alice.With(name, "private")
	}
	alice.URL += "?access_token=private"
	for _, credential := range []string{"", "Bearer shared-credential"} {
		if credential != "" {
			gate.SetServer(model.Server{Headers: map[string]model.Secret{"authorization": model.Secret(credential)}})
		}
		reply := alice.Call("get_issue").Want(200, allowed)
		got := up.WantReceived(t, 1)[0].R
		if crossed := fmt.Sprint(got.URL, got.Header, reply.Header); strings.Contains(crossed, "private") || strings.Contains(crossed, alice.Token) || got.Header.Get("Authorization") != credential {
			t.Errorf("these crossed the gateway: %s", crossed)
		}
	}
}

func TestTheSharedCredentialStaysSecret(t *testing.T) {
	gate, up, alice := scripted(t)
	const secret = "shared-credential"
	gate.SetServer(model.Server{Headers: map[string]model.Secret{"Authorization": "Bearer " + secret}})
	const rpcError = `{"jsonrpc":"2.0","id":1,"error":{"code":1,"message":"bad key ` + secret + `"}}`
	for name, script := range map[string]func(*daemontest.Exchange){
		"400":          func(x *daemontest.Exchange) { x.Write(400, "text/plain", "bad header: Bearer "+secret) },
		"401":          func(x *daemontest.Exchange) { x.Write(401, "text/plain", secret) },
		"500":          func(x *daemontest.Exchange) { x.Write(500, "text/plain", secret) },
		"error":        func(x *daemontest.Exchange) { x.Write(200, mcp.TypeJSON, rpcError) },
		"error in SSE": func(x *daemontest.Exchange) { x.Send(rpcError) },
		"not HTTP": func(x *daemontest.Exchange) {
			if conn, _, err := http.NewResponseController(x.W).Hijack(); err == nil {
				fmt.Fprintf(conn, "%s\r\n\r\n", secret)
				conn.Close()
			}
		},
	} {
		up.Script(script)
		if text := alice.Call("get_issue").Text(); text == "" || strings.Contains(text, secret) {
			t.Errorf("%s: the client got %q", name, text)
		}
	}
	if kept := fmt.Sprintf("%s %+v", gate.Log, gate.Audit("")); strings.Contains(kept, secret) || strings.Contains(kept, alice.Token) {
		t.Errorf("a secret is in the log or the audit records:\n%s", kept)
	}
}
