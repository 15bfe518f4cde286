package bundle_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// scriptedBundle is a bundle of "tracker", which answers the methods in answers, and "wiki".
func scriptedBundle(t *testing.T, answers map[string]func(*daemontest.Exchange), edits ...func(*daemon.Config)) (*daemontest.Gate, daemontest.Agent) {
	t.Parallel()
	member := func(answers map[string]func(*daemontest.Exchange)) string {
		up := daemontest.StartScripted(t)
		up.SetTools(daemontest.ControlledTools)
		up.Script(func(x *daemontest.Exchange) {
			switch {
			case answers[x.Method] != nil:
				answers[x.Method](x)
			case x.ID == "":
				x.W.WriteHeader(http.StatusAccepted)
			default:
				x.Answer(`{"protocolVersion":"2025-11-25","capabilities":{"tools":{},"resources":{}},"tools":[],"resources":[],"resourceTemplates":[]}`)
			}
		})
		return up.URL
	}
	g := daemontest.StartGate(t, member(answers), edits...)
	g.Put(&model.Server{Host: "acme", Name: "wiki", URL: member(nil)},
		&model.Grant{Host: "acme", Server: "wiki", Name: "alice", Human: "alice@example.com", MaxTrust: model.High},
		&model.Bundle{Host: "acme", Name: "all", Servers: []string{"tracker", "wiki"}})
	return g, daemontest.NewAgent(t, g.GatewayURL+"/mcp/all", g.Token("acme", "all", "alice@example.com", "helper", model.High))
}

func TestATemplateStillRoutesTheReadsThatARulePermits(t *testing.T) {
	g, alice := scriptedBundle(t, map[string]func(*daemontest.Exchange){
		"resources/templates/list": func(x *daemontest.Exchange) {
			x.Answer(`{"resourceTemplates":[{"name":"page","uriTemplate":"docs://pages/{name}"}]}`)
		},
		"resources/read": func(x *daemontest.Exchange) {
			if !strings.Contains(x.Body, "readme") {
				t.Errorf("the server got %s", x.Body)
			}
			x.Answer(`{"contents":[]}`)
		},
	})
	g.Put(&model.Rule{Host: "acme", Name: "r", Cedar: `permit (principal, action, resource == Resource::"docs://pages/readme");`})
	alice.Request("resources/read", `{"uri":"docs://pages/readme"}`).Want(200, daemontest.Allowed)
	alice.Request("resources/read", `{"uri":"docs://pages/other"}`).Want(200, "rule_denied")
}

func TestAResultThatDoesNotNameItsRequestIsNotPassedOn(t *testing.T) {
	for name, answer := range map[string]func(*daemontest.Exchange){
		"another id": func(x *daemontest.Exchange) {
			x.Write(200, mcp.TypeJSON, `{"jsonrpc":"2.0","id":"other","result":{"content":[]}}`)
		},
		"no id": func(x *daemontest.Exchange) { x.Send(`{"jsonrpc":"2.0","result":{"content":[]}}`) },
	} {
		t.Run(name, func(t *testing.T) {
			_, alice := scriptedBundle(t, map[string]func(*daemontest.Exchange){"tools/call": answer})
			if reply := alice.Call("tracker_get_issue"); !strings.HasPrefix(reply.Outcome(), "upstream_") {
				t.Errorf("got %s", reply.Text())
			}
		})
	}
}

func TestAMembersCursorIsHeldToTheLimitOnRequests(t *testing.T) {
	const limit = 4096
	g, alice := scriptedBundle(t, map[string]func(*daemontest.Exchange){"tools/list": func(x *daemontest.Exchange) {
		if len(x.Body) > limit {
			t.Errorf("the server got %d bytes", len(x.Body))
		}
		x.Answer(fmt.Sprintf(`{"tools":[],"nextCursor":%q}`, strings.Repeat("c", limit)))
	}}, func(c *daemon.Config) { c.MaxRequestSize = limit })
	alice.Request("tools/list", "{}").Text()
	if got := g.Audit("reason=request_too_large"); len(got) != 1 {
		t.Errorf("recorded %+v", got)
	}
}

func TestAFailedHandshakeGivesTheErrorOfInitialize(t *testing.T) {
	_, alice := scriptedBundle(t, map[string]func(*daemontest.Exchange){
		"initialize": func(x *daemontest.Exchange) { x.Write(500, "text/plain", "broken") },
		"server/discover": func(x *daemontest.Exchange) {
			x.Write(200, mcp.TypeJSON, `{"jsonrpc":"2.0","id":`+x.ID+`,"error":{"code":-32601,"message":"no such method"}}`)
		},
	})
	if failure, _ := alice.Call("tracker_get_issue").Failure(); !strings.Contains(failure.Message, "500") || failure.Data.DecisionID == "" {
		t.Errorf("got %+v", failure)
	}
}
