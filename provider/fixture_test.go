package provider

import (
	"fmt"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// What most tests declare.
const (
	hostOnly = `
		resource "mcpgate_host" "acme" {
			name = "acme"
			url  = local.gateway
		}`
	hostAndServer = hostOnly + `
		resource "mcpgate_server" "tracker" {` + serverIdentity + `}`
	aliceMayWrite = `
		resource "mcpgate_grant" "alice" {` + grantIdentity + `
			human     = "alice@example.com"
			max_trust = "medium"
		}`

	serverIdentity = `
		host = mcpgate_host.acme.name
		name = "tracker"
		url  = local.upstream
	`
	grantIdentity = `
		host   = mcpgate_host.acme.name
		server = mcpgate_server.tracker.name
		name   = "alice"
	`
)

var (
	acme       = model.KindHost.Ref("acme")
	tracker    = model.KindServer.Ref("acme", "tracker")
	aliceGrant = model.KindGrant.Ref("acme", "tracker", "alice")
)

// fixture is a daemon and a sample server of one test's own.
type fixture struct {
	t        *testing.T
	daemon   *daemontest.Daemon
	upstream *daemontest.Upstream
	// endpoint is where the provider finds the daemon.
	endpoint string
	workDir  string
	warnings warningLog
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	return newSerialFixture(t)
}

// newSerialFixture is for tests that set the environment.
func newSerialFixture(t *testing.T) *fixture {
	f := &fixture{t: t, upstream: daemontest.StartUpstream(t, sample.Options{}), daemon: daemontest.Start(t), workDir: t.TempDir()}
	f.endpoint = f.daemon.AdminURL
	return f
}

// config completes a configuration with the provider block and [fixture.locals].
func (f *fixture) config(body string) string {
	return fmt.Sprintf(`
		provider "mcpgate" {
			endpoint    = %q
			admin_token = %q
		}`, f.endpoint, daemontest.AdminToken) + f.locals() + body
}

func (f *fixture) locals() string {
	return fmt.Sprintf(`
		locals {
			gateway  = %q
			upstream = %q
		}`, f.daemon.GatewayURL, f.upstream.URL)
}

// allows checks that Alice's agent can call a tool through the gateway.
func (f *fixture) allows(tool string) resource.TestCheckFunc {
	return f.aliceCalls(tool, daemontest.Allowed)
}

// refuses checks that the call is refused, and never reaches the upstream.
func (f *fixture) refuses(tool string, reason policy.Reason) resource.TestCheckFunc {
	return f.aliceCalls(tool, string(reason))
}

func (f *fixture) aliceCalls(tool, want string) resource.TestCheckFunc {
	return func(*terraform.State) error {
		return f.call(f.daemon.Token("acme", "tracker", "alice@example.com", "bot", model.High), tool, want)
	}
}

func (f *fixture) call(token, tool, want string) error {
	if got := f.daemon.Call(f.upstream, token, tool); got != want {
		return fmt.Errorf("calling %s: got %s, want %s", tool, got, want)
	}
	return nil
}

// lastHeader returns a header of the upstream's latest request.
func (f *fixture) lastHeader(name string) string {
	headers := f.upstream.Headers()
	return headers[len(headers)-1].Get(name)
}
