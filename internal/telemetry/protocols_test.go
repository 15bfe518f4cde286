package telemetry_test

import (
	"net/http"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestSpansOfOtherProtocols(t *testing.T) {
	c := startCollector(t, nil)
	gate := daemontest.StartControlled(t, c.asEndpoint)
	alice := gate.Agent(t, "alice")
	alice.URL = gate.GatewayURL + "/access/v1/evaluation"
	alice.Post(`{"subject":{"type":"agent","id":"helper"},"action":{"name":"get_issue"},"resource":{"type":"server","id":"tracker"}}`)
	gate.SetServer(model.Server{Protocol: model.A2A})
	alice = gate.Agent(t, "alice")
	alice.URL = gate.GatewayURL + "/a2a/tracker"
	alice.Request("tasks/list", "{}").Want(http.StatusOK, daemontest.Allowed)
	gate.Stop()

	methods := map[string]string{}
	for _, span := range c.got().spans {
		attributes := values(span.Attributes)
		methods[span.Name] = attributes["mcpgate.protocol"] + " " + attributes["rpc.method"] + attributes["mcp.method.name"]
	}
	if len(methods) != 2 || methods["check get_issue"] != "check check" || methods["a2a ListTasks"] != "a2a tasks/list" {
		t.Errorf("got the spans %q", methods)
	}
}
