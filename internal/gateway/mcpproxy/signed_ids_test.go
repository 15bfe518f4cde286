package mcpproxy_test

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const sessionGone = "transport_session_unknown"

func initialize(t *testing.T, up *daemontest.Scripted, agent daemontest.Agent) (session string) {
	t.Helper()
	up.Script(func(x *daemontest.Exchange) {
		x.W.Header().Set(mcp.HeaderSession, "s.1")
		x.Answer(`{}`)
	})
	session = agent.Request("initialize", `{}`).Want(200, allowed).Header.Get(mcp.HeaderSession)
	up.Take()
	return session
}

func TestTransportSessionsBelongToTheirPrincipal(t *testing.T) {
	gate, up, alice := scripted(t)
	session := initialize(t, up, alice)
	otherAgent := daemontest.NewAgent(t, alice.URL, gate.Token("acme", "tracker", "alice@example.com", "other", model.High))
	for _, agent := range []daemontest.Agent{
		gate.Agent(t, "bob").With(mcp.HeaderSession, session),
		otherAgent.With(mcp.HeaderSession, session),
		alice.With(mcp.HeaderSession, "s.1"),
		alice.With(mcp.HeaderSession, session+"0"),
		alice.With(mcp.HeaderSession, session, mcp.HeaderSession, "s.2"),
	} {
		agent.Post(ping).Want(404, sessionGone)
		agent.Do("GET", "").Want(404, sessionGone)
		agent.Do("DELETE", "").Want(404, sessionGone)
	}
	up.WantReceived(t, 0)

	gate.Restart()
	renewed := gate.Agent(t, "alice").With(mcp.HeaderSession, session)
	if again := renewed.Post(ping).Want(200, allowed).Header.Get(mcp.HeaderSession); again != session {
		t.Errorf("the session id changed from %q to %q", session, again)
	}
	if got := up.WantReceived(t, 1)[0].R.Header.Get(mcp.HeaderSession); got != "s.1" {
		t.Errorf("the upstream got the session id %q", got)
	}

	gate.SetServer(model.Server{URL: up.URL + "/moved"})
	renewed.Post(ping).Want(404, sessionGone)
	up.WantReceived(t, 0)
}

func TestStaleSessionsAre404(t *testing.T) {
	_, up, alice := scripted(t)
	alice = alice.With(mcp.HeaderSession, initialize(t, up, alice))
	for body, status := range map[string]int{
		"session not found": 404,
		`{"jsonrpc":"2.0","id":1,"error":{"code":-32001,"message":"Session not found"}}`:                            404,
		`{"jsonrpc":"2.0","id":null,"error":{"code":-32000,"message":"Bad Request: No valid session ID provided"}}`: 400,
	} {
		up.Script(func(x *daemontest.Exchange) { x.Write(status, mcp.TypeJSON, body) })
		alice.Call("get_issue").Want(404, sessionGone)
		alice.Request("tools/list", `{}`).Want(404, sessionGone)
	}
}
