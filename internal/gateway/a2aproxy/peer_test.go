package a2aproxy_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// script returns a command that runs a file of tools/node, and what it will have logged.
func script(t *testing.T, name string, args ...string) (*exec.Cmd, *daemontest.Buffer) {
	node := daemontest.Node(t)
	cmd, log := exec.CommandContext(t.Context(), node.Program, append([]string{node.File(name)}, args...)...), new(daemontest.Buffer)
	cmd.Stderr = log
	return cmd, log
}

// startPeer starts the official SDK's server, and returns its origin.
func startPeer(t *testing.T) string {
	cmd, log := script(t, "a2a-peer.mjs")
	must(cmd.StdinPipe()) // it ends with this process
	out := must(cmd.StdoutPipe())
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	origin, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		_ = cmd.Wait()
		t.Fatalf("this test needs the packages of tools/node: run `make setup`\n%s", log)
	}
	return strings.TrimSpace(origin)
}

// peerGate is a gate whose server "tracker" is the peer.
type peerGate struct {
	*daemontest.Gate
	t *testing.T
	// origin is the peer's, and url its address at the gateway.
	origin, url string
	alice, bob  daemontest.Agent
}

func startPeerGate(t *testing.T, origin string) *peerGate {
	g := &peerGate{Gate: &daemontest.Gate{Daemon: daemontest.Start(t)}, t: t, origin: origin}
	g.SetHost(model.Host{})
	g.setPeer(model.Server{})
	g.SetGrant("alice", model.Grant{})
	g.SetGrant("bob", model.Grant{})
	g.url = g.GatewayURL + "/a2a/tracker"
	g.alice, g.bob = g.agent("alice", "helper"), g.agent("bob", "helper")
	g.received()
	return g
}

func (g *peerGate) setPeer(server model.Server) {
	server.Protocol, server.URL = model.A2A, g.origin+"/rpc"
	g.SetServer(server)
}

func (g *peerGate) agent(person, name string) daemontest.Agent {
	return daemontest.NewAgent(g.t, g.url, g.Token("acme", "tracker", person+"@example.com", name, model.High)).With("A2A-Version", "1.0")
}

// old has an agent speak 0.3, which sends no version.
func old(a daemontest.Agent) daemontest.Agent { return a.With("A2A-Version", "") }

type peerCall struct {
	Method, Body string
	Headers      map[string]string
}

// received returns the calls that the peer has had since it was last asked.
func (g *peerGate) received() (calls []peerCall) {
	g.t.Helper()
	if err := json.Unmarshal([]byte(daemontest.Get(g.t, g.origin+"/received")), &calls); err != nil {
		g.t.Fatal(err)
	}
	return calls
}

// want makes a call and returns its last message. The peer must get the call exactly
// when it is allowed.
func (g *peerGate) want(a daemontest.Agent, method, params, outcome string) string {
	g.t.Helper()
	reply := a.Request(method, params)
	if got, calls := reply.Outcome(), g.received(); got != outcome || len(calls) > 1 || (len(calls) == 1) != (outcome == allowed) {
		g.t.Errorf("%s %s: got %s, want %s, and the peer had %d call(s)\n%s", method, params, got, outcome, len(calls), reply.Text())
	}
	return reply.Text()
}

// start starts a task, and returns its id and its context's.
func (g *peerGate) start(a daemontest.Agent, text string) (task, context string) {
	g.t.Helper()
	reply := g.want(a, "SendMessage", say(text, "", ""), allowed)
	return daemontest.At(reply, "result.task.id"), daemontest.At(reply, "result.task.contextId")
}

// say returns a message's parameters. The members to add each begin with a comma.
func say(text, inMessage, beside string) string {
	return fmt.Sprintf(`{"message":{"messageId":"m1","role":"ROLE_USER","parts":[{"text":%q}]%s}%s}`, text, inMessage, beside)
}

func sayOld(text, inMessage, beside string) string {
	return fmt.Sprintf(`{"message":{"kind":"message","messageId":"m1","role":"user","parts":[{"kind":"text","text":%q}]%s}%s}`, text, inMessage, beside)
}

func byID(id string) string { return fmt.Sprintf(`{"id":%q}`, id) }

const allowed = daemontest.Allowed

var identityHeaders = []string{"Txn-Token", "forged", "X-Forwarded-User", "forged", "X-User-Id", "forged", "X-Mcp-Human-Id", "forged", "Cookie", "user=forged"}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
