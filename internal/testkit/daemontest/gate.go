package daemontest

import (
	"context"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// waitLimit bounds every wait. Only a test that fails uses it up.
const waitLimit = time.Minute

// Gate is a daemon with the host "acme" and its server "tracker", on which
// "alice" and "bob" each have a grant for everything.
type Gate struct {
	*Daemon
	upstreamURL string
}

// StartGate starts a daemon in front of the server at upstreamURL.
func StartGate(t testing.TB, upstreamURL string, edits ...func(*daemon.Config)) *Gate {
	t.Helper()
	g := &Gate{Daemon: Start(t, edits...), upstreamURL: upstreamURL}
	g.SetHost(model.Host{})
	g.SetServer(model.Server{})
	g.SetGrant("alice", model.Grant{})
	g.SetGrant("bob", model.Grant{})
	return g
}

// SetHost declares the host anew, filling in its name and URL.
func (g *Gate) SetHost(host model.Host) {
	g.t.Helper()
	host.Name, host.URL = "acme", g.GatewayURL
	g.Put(&host)
}

// SetServer declares the server anew, filling in its names and, if empty, its
// URL. It returns the warnings.
func (g *Gate) SetServer(server model.Server) []model.Problem {
	g.t.Helper()
	server.Host, server.Name = "acme", "tracker"
	if server.URL == "" {
		server.URL = g.upstreamURL
	}
	return g.Put(&server)
}

// SetGrant declares a person's grant anew. An empty MaxTrust is high.
func (g *Gate) SetGrant(person string, grant model.Grant) {
	g.t.Helper()
	grant.Host, grant.Server, grant.Name, grant.Human = "acme", "tracker", person, person+"@example.com"
	if grant.MaxTrust == "" {
		grant.MaxTrust = model.High
	}
	g.Put(&grant)
}

// Agent starts a session of high trust for a person's agent "helper".
func (g *Gate) Agent(t testing.TB, person string) Agent {
	t.Helper()
	return NewAgent(t, g.GatewayURL+"/mcp", g.Token("acme", "tracker", person+"@example.com", "helper", model.High))
}

// Revoke revokes a person's sessions.
func (g *Gate) Revoke(person string) {
	g.t.Helper()
	if _, err := g.Admin.RevokeSessions(context.Background(), adminapi.SessionFilter{Human: person + "@example.com"}); err != nil {
		g.t.Fatalf("revoking the sessions of %s: %v", person, err)
	}
}

// Receive waits for a value, or for the channel to be closed.
func Receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(waitLimit):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

// Eventually waits for what one of the daemon's periodic chores brings about.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(waitLimit); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}
