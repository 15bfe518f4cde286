package cli

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestTablesShowChainAndBinding(t *testing.T) {
	var sessions, records strings.Builder
	if err := printSessions(console{out: &sessions}, format{}, []adminapi.Session{{Agent: "worker", Chain: []string{"a", "b"}, Binding: "dpop"}}); err != nil {
		t.Fatal(err)
	}
	wantAll(t, sessions.String(), "a > b > worker (dpop)")
	if err := printRecords(console{out: &records}, format{}, []jsontext.Value{[]byte(`{"agent":"worker","chain":["a"],"binding":"mtls"}`)}, true); err != nil {
		t.Fatal(err)
	}
	wantAll(t, records.String(), "a > worker (mtls)")
}

func TestDeclaredToolsAreExplainedAndNotLocked(t *testing.T) {
	d, up := start(t)
	d.Put(&model.Server{Host: "acme", Name: "peer", URL: up.URL, Protocol: model.A2A},
		&model.Grant{Host: "acme", Server: "peer", Name: "bot", Agent: "bot", MaxTrust: model.High, RequireBoundTokens: true})
	if out, _ := run(t, 0, "tools lock --file -"); !strings.Contains(out, "acme/git") || strings.Contains(out, "acme/peer") {
		t.Error(out)
	}
	out, _ := run(t, 0, "explain --tool SendMessage")
	wantAll(t, out, "anyone via agent bot SendMessage write medium trust and a bound token")
	out, _ = run(t, 0, "explain --tool SendMessage --agent bot --bearer")
	wantAll(t, out, "refused (binding_required)")
	out, _ = run(t, 0, "explain --tool SendMessage --agent bot --via planner")
	wantAll(t, out, "refused (no_grant)", "what follows is for planner")
}
