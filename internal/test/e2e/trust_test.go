package e2e

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestTrustIsTheLowerOfConsentAndGrant(t *testing.T) {
	t.Parallel()
	g, upstream := startGateway(t), daemontest.StartUpstream(t, sample.Options{})
	g.apply("trust", map[string]string{"server_url": upstream.URL})

	// Each level may call the tools of the one before it, and some more.
	tools := []string{"get_issue", "get_secret", "list_issues", "create_issue", "merge_pull_request", "grant_access", "delete_repo"}
	callable := map[model.Trust]int{model.Low: 3, model.Medium: 5, model.High: 7}

	for _, tc := range []struct{ consented, maxTrust, effective model.Trust }{
		{model.Low, model.Low, model.Low},
		{model.Low, model.Medium, model.Low},
		{model.Low, model.High, model.Low},
		{model.Medium, model.Low, model.Low},
		{model.Medium, model.Medium, model.Medium},
		{model.Medium, model.High, model.Medium},
		{model.High, model.Low, model.Low},
		{model.High, model.Medium, model.Medium},
		{model.High, model.High, model.High},
	} {
		name := "consented-" + string(tc.consented) + "-max-" + string(tc.maxTrust)
		t.Run(name, func(t *testing.T) {
			g := g.in(t)
			a := g.connect(upstream, g.token("upstream", string(tc.maxTrust)+"@example.com", name, tc.consented))
			within, beyond := tools[:callable[tc.effective]], tools[callable[tc.effective]:]
			a.wantTools(within...)
			for _, tool := range within {
				a.wantCall(tool, allowed)
			}
			for _, tool := range beyond {
				a.wantCall(tool, "trust_too_low")
			}

			records := g.audit("--agent", name, "--method", "tools/call")
			if len(records) != len(tools) {
				t.Errorf("%d calls left %d audit records", len(tools), len(records))
			}
			for _, r := range records {
				if r.EffectiveTrust != tc.effective {
					t.Errorf("the record of %s has effective_trust %q, want %q", r.Tool, r.EffectiveTrust, tc.effective)
				}
			}
		})
	}
}
