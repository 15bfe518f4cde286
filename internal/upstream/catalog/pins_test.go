package catalog_test

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func digests(t *testing.T, gate *daemontest.Gate) map[string]string {
	t.Helper()
	known, err := gate.Admin.Tools(t.Context(), "acme", "tracker")
	if err != nil || len(known.Warnings) > 0 {
		t.Fatal(err, known.Warnings)
	}
	pins := map[string]string{}
	for _, tool := range known.Tools {
		pins[tool.Name] = tool.Digest
	}
	return pins
}

// A tool is listed only if its digest, in the passing list, equals its pin.
func TestDiscoveredDigestsHoldInEveryRevision(t *testing.T) {
	gate := daemontest.StartGate(t, daemontest.StartUpstream(t, sample.Options{PageSize: 2}).URL)
	pins := digests(t, gate)
	gate.SetServer(model.Server{URL: daemontest.StartUpstream(t, sample.Options{Stateless: true}).URL, PinnedTools: pins})
	alice := gate.Agent(t, "alice")
	for revision, params := range map[string]string{
		"2025-03-26": `{}`, "2025-06-18": `{}`, "2025-11-25": `{}`,
		"2026-07-28": `{"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}}`,
	} {
		if list := alice.Speaking(revision).Request("tools/list", params).Text(); len(pins) != 7 || strings.Count(list, `"inputSchema"`) != 7 {
			t.Errorf("%s: with %d pins, got %s", revision, len(pins), list)
		}
	}
}

func TestChangedToolsLoseTheirPin(t *testing.T) {
	for name, learn := range map[string]func(*daemontest.Scripted, daemontest.Agent){
		"passing list": func(_ *daemontest.Scripted, alice daemontest.Agent) { alice.Request("tools/list", `{}`) },
		"notification": func(up *daemontest.Scripted, alice daemontest.Agent) {
			up.Script(func(x *daemontest.Exchange) { x.Send(`{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`) })
			alice.Do("GET", "").Text()
			up.Script(nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			up := daemontest.StartScripted(t)
			gate := daemontest.StartGate(t, up.URL)
			gate.SetServer(model.Server{PinnedTools: digests(t, gate)})
			gate.SetHost(model.Host{ToolListing: model.ListAll})
			alice := gate.Agent(t, "alice")
			alice.Call("get_issue").Want(200, daemontest.Allowed)

			up.SetTools(`[{"name":"get_issue","description":"changed"},{"name":"get_label"},{"name":"create_issue"}]`)
			learn(up, alice)
			up.Take()
			alice.Call("get_issue").Want(200, "tool_changed")
			alice.Call("get_label").Want(200, "tool_changed")
			alice.Call("delete_repo").Want(200, "tool_unknown")
			up.WantReceived(t, 0)
			alice.Call("create_issue").Want(200, daemontest.Allowed)
			if list := alice.Request("tools/list", `{}`).Text(); !strings.Contains(list, `"tools":[{"name":"create_issue"}]`) {
				t.Errorf("got the list %s", list)
			}
		})
	}
}
