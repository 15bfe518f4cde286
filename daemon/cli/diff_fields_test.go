package cli

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestDiffFailsOnAFieldWithNoEntry(t *testing.T) {
	start(t)
	const server = `{"host":"acme","name":"git","url":"https://git.example.com/mcp","timeout":%q}`
	plan := fmt.Sprintf(`{"format_version":"1.2","resource_changes":[{"address":"mcpgate_server.git","type":"mcpgate_server",
		"change":{"actions":["update"],"before":`+server+`,"after":`+server+`}}]}`, "1m", "2m")
	wantDiff := func(code int, text string) {
		t.Helper()
		var out strings.Builder
		if got := Run(t.Context(), "", []string{"diff", "--fail-on", "gain"}, strings.NewReader(plan), &out, &out); got != code {
			t.Errorf("exit %d, want %d", got, code)
		}
		wantAll(t, out.String(), text)
	}
	wantDiff(0, "No change")

	timeout := &model.KindServer.Fields[slices.IndexFunc(model.KindServer.Fields, func(f model.Field) bool { return f.Name == "timeout" })]
	timeout.Impact = model.Unclassified
	defer func() { timeout.Impact = model.Neutral }()
	wantDiff(3, "changes its timeout, which may allow more")
}
