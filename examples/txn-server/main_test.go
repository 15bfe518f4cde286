package main

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestRowsFollowTheToken(t *testing.T) {
	d := daemontest.Start(t)
	handler, err := newHandler(&txntoken.Verifier{Issuer: d.GatewayURL, Server: "orders"})
	if err != nil {
		t.Fatal(err)
	}
	url := daemontest.Serve(t, handler) + "/mcp"
	d.Put(
		&model.Host{Name: "acme", URL: d.GatewayURL},
		&model.Server{Host: "acme", Name: "orders", URL: url, TransactionTokens: true},
		&model.Team{Host: "acme", Name: "sales", Members: []string{"alice@example.com", "bob@example.com", "carol@example.com"}},
		&model.Team{Host: "acme", Name: "north-managers", Members: []string{"carol@example.com"}},
		&model.Grant{Host: "acme", Server: "orders", Name: "sales", Team: "sales", MaxTrust: model.Low},
		&model.DataPolicy{Host: "acme", Name: "north", Teams: []string{"north-managers"}, ForceArguments: map[string]string{"region": `"north"`}},
	)
	for _, tc := range []struct{ person, arguments, want string }{
		{"alice", `{}`, "1001 1002"},
		{"alice", `{"region":"north"}`, "1001"},
		{"bob", `{"status":"open"}`, "1003"},
		{"carol", `{"region":"south"}`, "1001 1003 1004"},
	} {
		agent := daemontest.NewAgent(t, d.GatewayURL+"/mcp", d.Token("acme", "orders", tc.person+"@example.com", "assistant", model.Low))
		text := agent.CallWith("list_orders", tc.arguments).Text()
		var reply struct {
			Result struct{ StructuredContent result }
		}
		if err := json.Unmarshal([]byte(text), &reply); err != nil {
			t.Fatal(err)
		}
		var ids []string
		for _, o := range reply.Result.StructuredContent.Orders {
			ids = append(ids, o.ID)
		}
		if strings.Join(ids, " ") != tc.want {
			t.Errorf("%s with %s: got %s, want the orders %s", tc.person, tc.arguments, text, tc.want)
		}
	}
	if reply := daemontest.NewAgent(t, url, "").Call("list_orders"); reply.Status != http.StatusForbidden {
		t.Errorf("a call past the gateway got %s", reply.Outcome())
	}
}
