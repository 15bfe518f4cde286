package console_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestADelegatedCallShowsItsChain(t *testing.T) {
	w := start(t)
	const secret = "a-secret-that-is-long-enough-for-an-agent"
	w.Put(&model.Grant{Host: "acme", Server: "tracker", Name: "dana", Human: "dana@example.com", MaxTrust: model.High},
		&model.Agent{Host: "acme", Name: "worker", Humans: []string{"dana@example.com"}, Secret: secret})
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "client_id": {"worker"}, "client_secret": {secret},
		"subject_token": {w.Token("acme", "tracker", "dana@example.com", "planner", model.High)}, "subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"},
	}
	token := daemontest.NewBrowser(t).With("Content-Type", "application/x-www-form-urlencoded").
		Do(http.MethodPost, w.GatewayURL+"/oauth/token", form.Encode()).Want(http.StatusOK).Field("access_token")
	daemontest.NewAgent(t, w.GatewayURL+"/mcp", token).Call("get_issue").Want(http.StatusOK, daemontest.Allowed)

	b := w.root()
	b.Get(w.url+"/sessions").Want(http.StatusOK, "delegated by planner")
	b.Get(w.url+"/audit").Want(http.StatusOK, "via planner → worker")
	b.Get(w.url+"/audit/"+w.Audit("event=call")[0].DecisionID).Want(http.StatusOK, "Delegated by")
}
