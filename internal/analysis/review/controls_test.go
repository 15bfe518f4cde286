package review

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/tfplan"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func forbid(name, condition string, tools ...string) *model.Rule {
	return &model.Rule{Host: "acme", Name: name, Tools: tools, Cedar: "forbid (principal, action, resource) when { " + condition + " };"}
}

func bobs(trust model.Trust) *model.Grant {
	return grant("git", "bob", trust, model.Grant{Human: "bob@example.com"})
}

func TestControlsInADiff(t *testing.T) {
	git, high, readOnly, validating := server("git"), bobs(model.High), server("git"), server("git")
	readOnly.SessionMode, validating.ValidateArguments = model.ReadOnly, true
	base := func(more ...model.Object) objects { return append(objects{git, high}, more...) }
	override := func(tool string, o model.ToolOverride) objects {
		o.Host, o.Server, o.Tool = "acme", "git", tool
		return objects{&o}
	}
	limit := func(calls int, effects ...model.Effect) *model.RateLimit {
		return &model.RateLimit{Host: "acme", Name: "l", Calls: calls, Window: "1m", Effects: effects}
	}
	approvers := func(tools ...string) *model.ApprovalPolicy {
		return &model.ApprovalPolicy{Host: "acme", Name: "a", Teams: []string{"eng"}, Tools: tools}
	}
	items := func(allow, deny []string) *model.Grant {
		return grant("git", "eng", model.Low, model.Grant{Team: "eng", AllowResources: allow, DenyResources: deny})
	}
	rule, logged, reworded := forbid("r", "true", "create_*"), forbid("r", "true", "create_*"), forbid("r", "true", "create_*")
	logged.LogOnly, reworded.Message = true, "No."
	var (
		harmless  = override("delete_repo", model.ToolOverride{Effect: model.Read, Trust: model.High})
		aWrite    = override("delete_repo", model.ToolOverride{Effect: model.Write, Trust: model.High})
		approved  = override("delete_repo", model.ToolOverride{RequireApproval: true})
		guard     = &model.Guard{Host: "acme", Name: "g", Tier: model.Spot, URL: "https://guard.example.com"}
		strict    = &model.Guard{Host: "acme", Name: "g", Tier: model.Spot, URL: guard.URL, FailClosed: true}
		sequence  = &model.SequenceRule{Host: "acme", Name: "s", Window: "1h", AfterEffects: []model.Effect{model.Destructive}, Then: []string{"git/create_*"}}
		forced    = &model.DataPolicy{Host: "acme", Name: "d", Tools: []string{"get_*"}, ForceArguments: map[string]string{"all": `principal in Team::"eng"`}}
		masked    = &model.DataPolicy{Host: "acme", Name: "d", Tools: []string{"get_*"}, MaskFields: []string{"iban"}, ExceptTeams: []string{"eng"}}
		entity    = &model.Entity{Host: "acme", Name: "eng", Type: "Team", Parents: []string{"Org::it"}}
		al, alBob = objects{team("eng", "al")}, objects{team("eng", "al", "bob")}
		docs, key = []string{"docs/*"}, []string{"*.key"}
	)
	for name, c := range map[string]struct {
		both, was, is objects
		widest        model.Effect
		want          string
	}{
		"approval is dropped":   {base(), approved, nil, model.Destructive, `"direction":"eased","previous_trust":"high","previous_needs":"approval"`},
		"approval is required":  {base(), nil, approved, "", "high trust → high trust and approval"},
		"a gain needs approval": {append(approved, git), nil, objects{high}, model.Destructive, `"tool":"delete_repo","effect":"destructive","grant":"bob","trust":"high","needs":"approval"`},
		"read-only ends":        {objects{high}, objects{readOnly}, objects{git}, model.Destructive, "gains grant_access"},
		"read-only begins":      {objects{high}, objects{git}, objects{readOnly}, "", `"needs":"elevation"`},
		"validation ends":       {objects{high}, objects{validating}, objects{git}, model.Destructive, "validate_arguments to false"},

		"a rule is added":             {base(), nil, objects{rule}, "", "rule acme/r is added: it denies"},
		"a rule is removed":           {base(server("new")), objects{&model.Rule{Host: "acme", Name: "r", Cedar: rule.Cedar, Servers: []string{"git"}, Tools: rule.Tools}}, nil, model.Write, "1 change may allow more"},
		"a rule only logs":            {base(), objects{rule}, objects{logged}, model.Write, "changes its log_only"},
		"a rule is enforced":          {base(), objects{logged}, objects{rule}, "", "changes its log_only"},
		"a rule is reworded":          {base(), objects{rule}, objects{reworded}, "", "changes its message"},
		"a limit rises":               {base(), objects{limit(5)}, objects{limit(6)}, model.Destructive, "allows 6 calls in 1m"},
		"a limit falls":               {base(), objects{limit(5)}, objects{limit(4)}, "", "allows 4 calls in 1m"},
		"a guard is removed":          {base(), objects{guard}, nil, model.Destructive, "is the spot check"},
		"a sequence rule is removed":  {base(), objects{sequence}, nil, model.Write, "for 1h after any call (destructive), it denies git/create_*"},
		"approvers cover more":        {base(), objects{approvers("get_*")}, objects{approvers()}, model.Destructive, "1 approval from eng"},
		"an argument is forced":       {base(), nil, objects{forced}, model.Read, "it sets all in the arguments"},
		"a field is masked":           {base(), nil, objects{masked}, "", "data policy acme/d is added"},
		"an entity that a rule reads": {base(rule), nil, objects{entity}, model.Write, "rules can read Team::eng"},
		"an entity that none reads":   {base(), nil, objects{entity}, "", "is added"},

		"a new effect avoids a guard":         {base(strict), nil, harmless, model.Destructive, "from destructive to read, which may loosen guard acme/g"},
		"a new effect lets a guard fail open": {base(guard), nil, aWrite, model.Destructive, "may loosen guard"},
		"a new effect keeps its guard":        {base(strict), nil, aWrite, "", "No change"},
		"a new effect avoids a limit":         {base(limit(1, model.Destructive)), nil, harmless, model.Destructive, "may loosen rate limit"},
		"a new effect opens no window":        {base(sequence), nil, harmless, model.Destructive, "may loosen sequence rule"},
		"a new effect avoids a rule":          {base(forbid("r", `action == Action::"destructive"`)), nil, harmless, model.Destructive, "may loosen rule"},
		"a new effect that nothing reads":     {base(limit(1), forbid("r", "true")), nil, harmless, "", "No change"},

		"an excepted team appears":     {base(masked), nil, alBob, model.Read, "data policy acme/d rests on who is in team acme/eng"},
		"approvers grow":               {base(approvers()), al, alBob, model.Destructive, "approval policy acme/a rests on"},
		"a team sets an argument":      {base(forced), al, alBob, model.Read, "rests on"},
		"a team through an entity":     {base(entity, forbid("r", `!(principal in Org::"it")`)), al, alBob, model.Destructive, "rests on"},
		"any team will do":             {base(forbid("r", "context.teams.isEmpty()")), al, alBob, model.Destructive, "rests on"},
		"a rule reads another team":    {base(forbid("r", `context.teams.contains("ops")`)), al, alBob, "", "No change"},
		"a rule reads the given trust": {objects{git, forbid("r", `context.trust == "high"`, "get_*")}, objects{high}, objects{bobs(model.Low)}, model.Read, "reads the caller's trust"},

		"a deny inside an allowance ends": {append(al, git), objects{items(docs, key)}, objects{items(docs, nil)}, model.Read, "gains resources/read docs/* & *.key"},
		"a deny is added":                 {append(al, git), objects{items(docs, nil)}, objects{items(docs, key)}, "", "loses resources/read docs/* & *.key"},
		"someone leaves a deny":           {base(items(nil, key)), alBob, al, model.Read, "denies fewer resources or prompts, or to fewer people"},
	} {
		r := reviewOf(t, slices.Concat(c.both, c.was), slices.Concat(c.both, c.is), knownTools)
		if got := render(t, r); r.Widest() != c.widest || !strings.Contains(got["txt"]+got["json"], c.want) || r.Empty() != (c.want == "No change") {
			t.Errorf("%s: want %q and %q, got %q and %s", name, c.widest, c.want, r.Widest(), got["txt"])
		}
	}
}

func TestControlsHalfwayThroughAnApply(t *testing.T) {
	git, low, medium := server("git"), bobs(model.Low), bobs(model.Medium)
	rule, renamed, other := forbid("r", "true", "create_*"), forbid("s", "true", "create_*"), forbid("s", "true", "delete_*")
	for name, c := range map[string]struct {
		was, is objects
		// edit changes the plan's JSON.
		edit []string
		want string
	}{
		"a grant comes before its rule": {was: objects{git, low}, is: objects{git, medium, rule},
			want: "bob@example.com can call create_issue on acme/git without the check of rule acme/r\n      Add depends_on = [mcpgate_rule.acme_r] to mcpgate_grant.acme_git_bob."},
		"the grant waits for it": {was: objects{git, low}, is: objects{git, medium, rule},
			edit: []string{`"max_trust":{"constant_value":"medium"}`, `"max_trust":{"references":["mcpgate_rule.acme_r"]}`}},
		"the rule is about other tools": {was: objects{git, low}, is: objects{git, medium, other}},
		"a rule goes before its grant":  {was: objects{git, medium, rule}, is: objects{git}, want: "once mcpgate_rule.acme_r is destroyed, and until mcpgate_grant.acme_git_bob is destroyed"},
		"a rule is renamed":             {was: objects{git, medium, rule}, is: objects{git, medium, renamed}, want: "checked by neither"},
		"one rule goes, another comes":  {was: objects{git, medium, rule}, is: objects{git, medium, other}},
	} {
		data := strings.NewReplacer(c.edit...).Replace(string(planJSON(c.was, c.is)))
		plan, err := tfplan.Read(strings.NewReader(data))
		if err != nil {
			t.Fatal(err)
		}
		r := OfPlan(plan, at.Snapshot(c.was...), knownTools, at.Now)
		if got := render(t, r)["txt"]; (len(r.Hazards) > 0) != (c.want != "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: want %q, got %s", name, c.want, got)
		}
	}
}

func TestReplayOfControls(t *testing.T) {
	was := objects{server("git"), bobs(model.High)}
	for condition, want := range map[string]string{
		"context.arguments.n > 1": "2 calls by 1 person would now wait for approval",
		"true":                    "2 calls by 1 person would now be refused",
	} {
		r := reviewOf(t, was, append(was, forbid("r", condition), &model.ToolOverride{Host: "acme", Server: "git", Tool: "delete_repo", RequireApproval: true}), knownTools)
		r.AddReplay("7d", []adminapi.Usage{{Host: "acme", Server: "git", Human: "bob@example.com", Trust: model.High, Tool: "delete_repo", Allowed: true, Calls: 2}})
		if got := render(t, r)["txt"]; !strings.Contains(got, want) || !strings.Contains(got, "the replay leaves out rules") {
			t.Errorf("under a rule on %s: %s", condition, got)
		}
	}
}

func TestSensitivePatternsAreHidden(t *testing.T) {
	with := func(deny ...string) objects {
		return objects{server("git"), grant("git", "g", model.Low, model.Grant{Agent: "ci", AllowResources: []string{"merger/*"}, DenyResources: deny})}
	}
	data := bytes.ReplaceAll(planJSON(with("*.key"), with()), []byte(`"allow_resources":[false]`), []byte(`"allow_resources":true`))
	plan, err := tfplan.Read(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	for format, got := range render(t, OfPlan(plan, at.Snapshot(with("*.key")...), knownTools, at.Now)) {
		if strings.Contains(got, "merger") || !strings.Contains(got, "resources/read (sensitive) & *.key") {
			t.Errorf("%s: %s", format, got)
		}
	}
}
