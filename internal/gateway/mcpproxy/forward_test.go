package mcpproxy_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func replying(status int, contentType, body string) func(*daemontest.Exchange) {
	return func(x *daemontest.Exchange) { x.Write(status, contentType, body) }
}

func TestBrokenServers(t *testing.T) {
	_, up, alice := scripted(t, func(c *daemon.Config) { c.MaxReplySize = 1000 })
	const unavailable, badReply, half = "upstream_unavailable", "upstream_bad_reply", `{"jsonrpc":"2.0","id":1,"result":{"content":[`
	sized := func(n int) string { return response(`{}`) + strings.Repeat(" ", n-len(response(`{}`))) }
	for name, tc := range map[string]struct {
		script         func(*daemontest.Exchange)
		reason, phrase string
	}{
		"500":              {replying(500, "text/html", "<h1>"), unavailable, "HTTP 500"},
		"404":              {replying(404, "text/plain", ""), unavailable, "Streamable HTTP endpoint"},
		"401":              {replying(401, "text/plain", ""), "upstream_unauthorized", "headers_wo"},
		"403":              {replying(403, "text/plain", ""), "upstream_unauthorized", "headers_wo"},
		"redirect":         {func(x *daemontest.Exchange) { http.Redirect(x.W, x.R, "/other", http.StatusTemporaryRedirect) }, unavailable, "redirects are not followed"},
		"web page":         {replying(200, "text/html", "<h1>"), badReply, "not JSON-RPC"},
		"other JSON":       {replying(200, mcp.TypeJSON, `{"status":"ok"}`), badReply, "not JSON-RPC"},
		"no answer":        {replying(200, mcp.TypeJSON, progress), badReply, "not JSON-RPC"},
		"empty":            {replying(200, mcp.TypeJSON, ""), badReply, "not JSON-RPC"},
		"compressed":       {func(x *daemontest.Exchange) { x.W.Header().Set("Content-Encoding", "br"); x.Answer(`{}`) }, badReply, "compressed"},
		"dropped":          {(*daemontest.Exchange).Drop, unavailable, "may have run"},
		"short body":       {func(x *daemontest.Exchange) { x.W.Header().Set("Content-Length", "900"); x.Answer(`{}`) }, unavailable, "may have run"},
		"half a body":      {replying(200, mcp.TypeJSON, half), badReply, "may have run"},
		"half an event":    {func(x *daemontest.Exchange) { x.Stream("data: " + half) }, badReply, "may have run"},
		"dropped stream":   {func(x *daemontest.Exchange) { x.Send(progress); x.Drop() }, unavailable, "may have run"},
		"only pings":       {func(x *daemontest.Exchange) { x.Stream("event: ping\ndata: 1\n\ndata: {}\n\n") }, unavailable, "may have run"},
		"too large a body": {replying(200, mcp.TypeJSON, sized(1001)), badReply, "limit of 1000 bytes"},
		"too large an event": {func(x *daemontest.Exchange) {
			x.Stream("id: 1\n\n")
			x.Send(sized(1001))
		}, badReply, "limit of 1000 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			// This leaves a connection to be used again, which is when net/http retries.
			up.Script(replying(200, mcp.TypeJSON, sized(1000)))
			alice.Call("get_issue").Want(200, allowed)
			up.Take()
			up.Script(tc.script)
			wantFailure(t, alice.With("Idempotency-Key", "k").Call("create_issue"), mcp.CodeUpstreamFailed, tc.reason, tc.phrase)
			up.WantReceived(t, 1)
		})
	}
}

func TestStatusesThatClientsActOnPass(t *testing.T) {
	_, up, alice := scripted(t)
	const unsupported = `{"jsonrpc":"2.0","id":1,"error":{"code":-32022,"message":"unsupported"}}`
	for _, tc := range []struct {
		method, request string
		status          int
		body            string
	}{
		{"GET", "", 405, "no stream"},
		{"DELETE", "", 405, "no sessions"},
		{"POST", `{"jsonrpc":"2.0","id":1,"method":"server/discover"}`, 404, "no such method"},
		{"POST", ping, 400, unsupported},
		{"POST", ping, 429, "<script>"},
	} {
		up.Script(func(x *daemontest.Exchange) {
			x.W.Header().Set("Retry-After", "3")
			x.Write(tc.status, "text/html", tc.body)
		})
		reply := alice.Do(tc.method, tc.request)
		if reply.Status != tc.status || reply.Text() != tc.body || reply.Header.Get("Retry-After") != "3" || reply.Header.Get("Content-Type") == "text/html" {
			t.Errorf("%+v: got %d %v %s", tc, reply.Status, reply.Header, reply.Text())
		}
	}
}

func TestSilentServers(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetServer(model.Server{Timeout: "200ms"})
	for _, begin := range []func(*daemontest.Exchange){
		func(*daemontest.Exchange) {},
		func(x *daemontest.Exchange) { x.Stream("id: 1\ndata: " + progress + "\n\n") },
		func(x *daemontest.Exchange) { x.Send(`{"jsonrpc":"2.0","id":7,"method":"ping"}`) },
	} {
		up.Script(func(x *daemontest.Exchange) { begin(x); x.Await(nil) })
		wantFailure(t, alice.Call("get_issue"), mcp.CodeUpstreamTimeout, "upstream_timeout", "200ms")
	}
	up.Script(func(x *daemontest.Exchange) { x.Await(nil) })
	alice.Post(`{"jsonrpc":"2.0","method":"notifications/initialized"}`).Want(504, "upstream_timeout")
}

func TestDeadServer(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(sample.New(sample.Options{}))
	server.Config.SetKeepAlivesEnabled(false)
	server.Start()
	gate := daemontest.StartGate(t, server.URL)
	gate.SetGrant("alice", readOnly)
	server.Close()
	gate.Restart()

	alice := gate.Agent(t, "alice")
	reply := alice.Call("get_issue")
	wantFailure(t, reply, mcp.CodeUpstreamFailed, "upstream_unavailable", "refused the connection. The call was not sent")
	if strings.Contains(reply.Text(), "127.0.0.1") {
		t.Errorf("the error names the server's address: %s", reply.Text())
	}
	alice.Do("GET", "").Want(502, "upstream_unavailable")
	alice.Call("delete_repo").Want(200, "side_effect_not_allowed") // by the stored catalogue

	if warnings := gate.SetServer(model.Server{URL: server.URL + "/moved"}); len(warnings) == 0 {
		t.Error("no warning about a server that is down")
	}
	wantFailure(t, alice.Call("get_issue"), mcp.CodeUpstreamFailed, "upstream_unavailable", "tools cannot be listed")
}
