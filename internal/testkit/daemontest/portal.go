package daemontest

import (
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
)

// Loopback is the range of a test's own servers.
var Loopback = []daemon.Range{daemon.Range(netip.MustParsePrefix("127.0.0.1/32"))}

// AllowLoopback lets outsiders' URLs lead to a test's own servers.
func AllowLoopback(c *daemon.Config) { c.AllowOutbound = Loopback }

// Plain is a sample server that takes a call with no handshake.
var Plain = sample.Options{Stateless: true, JSON: true}

// Portal is a [Gate] at which people sign in, through the provider "corp".
type Portal struct {
	*Gate
	IdP *IdP //nolint:revive // IdP is how the term is written
	// Up is the server on which [Portal.WantCall] counts calls.
	Up *Upstream
}

// StartPortal starts a portal in front of a [Plain] server.
func StartPortal(t testing.TB, edits ...func(*daemon.Config)) *Portal {
	t.Helper()
	return StartPortalFor(t, StartUpstream(t, Plain), edits...)
}

// StartPortalFor starts a portal in front of a server.
func StartPortalFor(t testing.TB, up *Upstream, edits ...func(*daemon.Config)) *Portal {
	t.Helper()
	p := &Portal{Gate: StartGate(t, up.URL, edits...), IdP: StartIdP(t), Up: up}
	p.Put(p.IdP.Declaration("acme", "corp"))
	return p
}

// ToProvider presses the provider's button on the sign-in page.
func (p *Portal) ToProvider(b *Browser) *Page {
	p.t.Helper()
	return b.Send(b.Get(p.GatewayURL + "/signin").Form("/signin/corp"))
}

// SignIn returns a new browser in which a person has signed in.
func (p *Portal) SignIn(person string, groups ...string) *Browser {
	p.t.Helper()
	b := NewBrowser(p.t)
	p.IdP.SignInAs(Verified(person+"@example.com", groups...))
	p.ToProvider(b).Want(http.StatusOK, person+"@example.com")
	return b
}

// SignedIn reports whether anyone is signed in at a browser.
func (p *Portal) SignedIn(b *Browser) bool {
	p.t.Helper()
	return b.Get(p.GatewayURL+"/agents").URL.Path == "/agents"
}

// Register sends a client's metadata to the registration endpoint.
func (p *Portal) Register(metadata string) *Page {
	p.t.Helper()
	return NewBrowser(p.t).With("Content-Type", "application/json").Do(http.MethodPost, p.GatewayURL+"/oauth/register", metadata)
}

// Client registers a public client named "Editor".
func (p *Portal) Client() Client {
	p.t.Helper()
	answer := p.Register(`{"client_name":"Editor","redirect_uris":["` + RedirectURI + `"]}`).Want(http.StatusCreated)
	return NewClient(p.t, p.GatewayURL, answer.Field("client_id"))
}

// WantCall calls a tool. It fails the test unless that has this [Reply.Outcome],
// and the upstream ran the tool exactly when the call was allowed.
func (p *Portal) WantCall(tokens Tokens, tool, outcome string) *Reply {
	p.t.Helper()
	want := p.Up.Calls()
	if outcome == Allowed {
		want = append(want, tool)
	}
	reply := NewAgent(p.t, p.GatewayURL+"/mcp", tokens.Access).Call(tool)
	if got := reply.Outcome(); got != outcome || !slices.Equal(p.Up.Calls(), want) {
		p.t.Errorf("%s: got %s, want %s; the upstream ran %q, want %q\n%.300s", tool, got, outcome, p.Up.Calls(), want, reply.Text())
	}
	return reply
}

// Race runs fn n times at once, and returns the results.
func Race[T any](n int, fn func() T) []T {
	results := make([]T, n)
	var all sync.WaitGroup
	for i := range results {
		all.Go(func() { results[i] = fn() })
	}
	all.Wait()
	return results
}
