package interop

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestEveryChallengeLeadsToMetadata(t *testing.T) {
	g := daemontest.StartControlled(t)
	g.SetServer(model.Server{URL: "https://app.example.com", Protocol: model.Check, Actions: []string{"get_invoice"}})
	for _, request := range []string{"POST /a2a/peer", "GET /a2a/peer/.well-known/agent-card.json", "GET /.well-known/agent-card.json", "POST /access/v1/evaluation"} {
		method, path, _ := strings.Cut(request, " ")
		req, _ := http.NewRequestWithContext(t.Context(), method, g.GatewayURL+path,
			strings.NewReader(`{"subject":{"type":"user","id":"alice@example.com"},"action":{"name":"get_invoice"},"resource":{"type":"server","id":"tracker"}}`))
		if req.Header.Set("Content-Type", "application/json"); method == http.MethodGet {
			req.Header.Set("Authorization", "Bearer expired")
		}
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		_, address, _ := strings.Cut(resp.Header.Get("WWW-Authenticate"), `resource_metadata="`)
		address, _, _ = strings.Cut(address, `"`)
		daemontest.NewBrowser(t).Get(address).Want(http.StatusOK)
	}
}
