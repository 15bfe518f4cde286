package provider

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const noDestruction = `
	resource "mcpgate_invariant" "careful" {
		host    = mcpgate_host.acme.name
		name    = "careful"
		humans  = ["alice@example.com"]
		effects = ["destructive"]
	}`

func TestAPlanThatBreaksAnInvariantFails(t *testing.T) {
	medium, high := grantTo("crew", `team = mcpgate_team.crew.name; max_trust = "medium"`), grantTo("crew", `team = mcpgate_team.crew.name; max_trust = "high"`)
	alice, bob := hostAndServer+teamOf(`["alice@example.com"]`), hostAndServer+teamOf(`["bob@example.com"]`)
	disabled := strings.Replace(alice, "url  = local.upstream", "url = local.upstream\ndisabled = true", 1)
	deny := grantTo("deny", `human = "alice@example.com"; max_trust = "low"; deny_tools = ["delete_*"]`)
	for name, row := range map[string]struct{ before, after string }{
		"grant":          {alice + medium + noDestruction, alice + high + noDestruction},
		"team":           {bob + high + noDestruction, alice + high + noDestruction},
		"override":       {alice + medium + noDestruction, alice + medium + noDestruction + overrideOf("delete_repo", `trust = "low"`)},
		"invariant":      {alice + high, alice + high + noDestruction},
		"deleted deny":   {alice + high + deny + noDestruction, alice + high + noDestruction},
		"all of them":    {hostAndServer, alice + high + noDestruction},
		"enabled server": {alice + medium + noDestruction, ""},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			steps := []resource.TestStep{{Config: f.config(row.before)}}
			if row.after == "" {
				steps, row.after = append(steps, resource.TestStep{Config: f.config(disabled + high + noDestruction)}), alice+high+noDestruction
			}
			f.test(append(steps,
				resource.TestStep{
					Config: withSummary(f.config(row.after), false), PlanOnly: true,
					ExpectError: says(`would let alice@example.com call "delete_repo"`),
				},
				steps[len(steps)-1],
			)...)
		})
	}
}

func TestAGoodEndStateSurvivesAnyOrder(t *testing.T) {
	f := newFixture(t)
	grant := func(trust string) string {
		return grantTo("crew", `team = mcpgate_team.crew.name; max_trust = "`+trust+`"`)
	}
	deny := grantTo("deny", `human = "alice@example.com"; max_trust = "low"; deny_tools = ["delete_*"]`)
	alone, both := hostAndServer+teamOf(`["alice@example.com"]`), hostAndServer+teamOf(`["alice@example.com", "bob@example.com"]`)
	f.test(
		resource.TestStep{Config: f.config(alone + grant("high")), Check: f.allows("delete_repo")},
		resource.TestStep{Config: f.config(both + grant("medium") + noDestruction), Check: f.refuses("delete_repo", policy.TrustTooLow)},
		resource.TestStep{Config: f.config(both + grant("high") + deny + noDestruction), Check: f.refuses("delete_repo", policy.ToolDenied)},
	)
}

// guardedRun returns a run against a daemon on which Alice may call anything.
func guardedRun(t *testing.T) (f *fixture, r *run, wide, narrow *model.Grant, careful *model.Invariant) {
	f = newFixture(t)
	wide = &model.Grant{Host: "acme", Server: "tracker", Name: "alice", Human: "alice@example.com", MaxTrust: model.High}
	narrow = new(*wide)
	narrow.MaxTrust = model.Low
	f.daemon.Put(&model.Host{Name: "acme", URL: f.daemon.GatewayURL}, defaulted(&model.Server{Host: "acme", Name: "tracker", URL: f.upstream.URL}), wide)
	return f, f.configuredRun(), wide, narrow, &model.Invariant{Host: "acme", Name: "careful", Effects: []model.Effect{model.Destructive}}
}

func TestABreachWaitsForTheChangeThatMendsIt(t *testing.T) {
	_, r, wide, narrow, careful := guardedRun(t)
	plan := func(c change) diag.Diagnostics {
		r.expect(c)
		return r.checkInvariants(t.Context(), []change{c})
	}
	busy := r.activity.begin()
	var examiner sync.WaitGroup
	examiner.Go(func() {
		if diags := plan(change{ref: careful.Ref(), after: careful}); len(diags) > 0 {
			t.Errorf("the invariant: %v", diags)
		}
	})
	time.Sleep(100 * time.Millisecond)
	busy()
	time.Sleep(finalIdle / 6)
	// The grant refers to the team, so it is planned only once the team has been.
	team := &model.Team{Host: "acme", Name: "crew"}
	if diags := slices.Concat(plan(change{ref: team.Ref(), after: team}), plan(change{ref: wide.Ref(), before: wide, after: narrow})); len(diags) > 0 {
		t.Errorf("the team and the grant: %v", diags)
	}
	examiner.Wait()
}

func TestABreachThatRestsOnAnUnknownValueIsAWarning(t *testing.T) {
	_, r, _, _, careful := guardedRun(t)
	override := &model.ToolOverride{Host: "acme", Server: "tracker", Tool: "delete_repo"}
	r.expect(change{ref: override.Ref(), after: override, unknown: []string{"disabled"}})
	own := []change{{ref: careful.Ref(), after: careful}}
	r.expect(own[0])
	if diags := r.checkInvariants(t.Context(), own); len(diags) != 1 || diags.HasError() || !strings.Contains(diags[0].Detail(), "undetermined") {
		t.Errorf("got %v, want one warning that it is undetermined", diags)
	}
}

func TestARefusedWriteIsTriedAgainAfterItsSiblings(t *testing.T) {
	f, r, _, narrow, careful := guardedRun(t)
	put := func(obj model.Object) error {
		_, err := f.daemon.Admin.Replace(t.Context(), obj)
		return err
	}
	err := r.commit(t.Context(), careful.Ref(), func() error { return put(careful) })
	if err == nil || !strings.Contains(failure("create", careful.Ref(), nil, err)[0].Detail(), "depends_on") {
		t.Fatalf("with no sibling: got %v, want a refusal that names depends_on", err)
	}

	attempts := 0
	err = r.commit(t.Context(), careful.Ref(), func() error {
		err := put(careful)
		if attempts++; attempts == 1 {
			if err := r.commit(t.Context(), narrow.Ref(), func() error { return put(narrow) }); err != nil {
				t.Error(err)
			}
		}
		return err
	})
	if err != nil || attempts != 2 {
		t.Errorf("got %v after %d attempts, want success at the second", err, attempts)
	}
}
