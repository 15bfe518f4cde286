package cedar

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// previewed is a call by a member of finance who has a limit, and manages nothing.
func previewed(arguments string, hour int) *Call {
	alice := NewUID(typeHuman, "alice@example.com", strings.ToLower)
	entity, _ := NewEntity(alice, `{"limit":5}`, map[string][]UID{"manages": nil}, nil)
	return &Call{
		Human: "alice@example.com", Agent: "bot", Teams: []string{"finance"}, Server: "git", Effect: "read", ResourceType: "Tool", ResourceID: "get",
		Now: time.Date(2027, 1, 1, hour, 0, 0, 0, time.UTC), Arguments: []byte(arguments),
		Declared: func(uid UID) (Entity, bool) { return entity, uid == alice },
	}
}

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "1000")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

func TestForecast(t *testing.T) {
	forbid := func(condition string) string {
		return "forbid (principal, action, resource) when { " + condition + " };"
	}
	permit := func(condition string) string {
		return "permit (principal, action, resource) when { " + condition + " };"
	}
	for text, want := range map[string]string{
		`forbid (principal in Team::"finance", action, resource);`:               "object",
		`forbid (principal in Team::"hr", action, resource);`:                    "pass",
		`permit (principal in Team::"hr", action, resource);`:                    "object",
		forbid(`principal.limit > 4`):                                            "object",
		forbid(`principal.salary > 4`):                                           "fail",
		forbid(`context.agent == "other" && context.arguments.n > 4`):            "pass",
		forbid(`context.arguments.n > principal.limit`):                          "pass object fail arguments.n",
		forbid(`context.arguments.n > principal.salary`):                         "fail",
		forbid(`context.arguments.a.b == 1 || context.agent == "bot"`):           "object fail arguments.a",
		forbid(`context.hour > 17`):                                              "pass object fail time",
		forbid(`context.arguments == {}`):                                        "pass object fail arguments",
		forbid(`if context.agent == "bot" then false else context.hour > 1`):     "pass",
		permit(`principal has salary && context.arguments.n < principal.salary`): "object",
		permit(`principal.manages.contains(context.entities.d)`):                 "object fail arguments.d",
		permit(`context.entities.d in principal.manages`):                        "object fail arguments.d",
		permit(`context.arguments.n > 1`) + forbid(`true`):                       "object fail arguments.n",
		permit(`true`) + permit(`principal.salary > 1`):                          "fail",
	} {
		program, err := Compile(text)
		if err != nil {
			t.Fatal(err)
		}
		f := program.Forecast(previewed("", 0), nil, strings.ToLower, nil)
		var got []string
		for i, possible := range []bool{f.MayPass, f.MayObject, f.MayFail} {
			if possible {
				got = append(got, []string{"pass", "object", "fail"}[i])
			}
		}
		if got := strings.Join(append(got, f.Unknowns...), " "); got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func drawCondition(t *rapid.T, depth int) string {
	atoms := []string{
		`true`, `false`, `1`, `principal.limit > 4`, `principal.salary > 4`, `principal in Team::"finance"`, `context.agent == "other"`,
		`context.hour > 12`, `context["weekday"] == "Friday"`, `context.time.toTime() > duration("12h")`, `context has arguments`,
		`context.arguments has n`, `context.arguments.n <= principal.limit`, `context.arguments.n <= principal.salary`,
		`context.arguments.n + 1 == 2`, `[context.arguments.n].contains(1)`, `{a: context}.a.arguments has n`, `context.arguments.flag`,
		`context.arguments.d like "4*"`, `principal.manages.contains(context.entities.d)`, `context.entities.d in principal.manages`,
		`[context.entities.d].containsAll(principal.manages)`, `principal.manages.containsAny([context.entities.d])`,
		`context.entities.d is Team in principal.salary`, `(if context.arguments.flag then 1 else principal.salary) == 1`,
	}
	forms := []string{"", "!(%[1]s)", "(%[1]s) && (%[2]s)", "(%[1]s) || (%[2]s)", "if %[1]s then (%[2]s) else (%[3]s)", "(%[1]s) == (%[2]s)"}
	form := rapid.SampledFrom(forms).Draw(t, "form")
	if depth == 0 || form == "" {
		return rapid.SampledFrom(atoms).Draw(t, "atom")
	}
	return fmt.Sprintf(form, drawCondition(t, depth-1), drawCondition(t, depth-1), drawCondition(t, depth-1))
}

func TestAForecastHoldsWhateverARealCallDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var text string
		for range rapid.IntRange(1, 3).Draw(t, "statements") {
			text += fmt.Sprintf("%s (principal, action, resource) %s { %s };\n",
				rapid.SampledFrom([]string{"forbid", "permit"}).Draw(t, "effect"), rapid.SampledFrom([]string{"when", "unless"}).Draw(t, "clause"), drawCondition(t, 2))
		}
		program, err := Compile(text)
		if err != nil {
			t.Fatal(err)
		}
		f := program.Forecast(previewed("", 0), nil, strings.ToLower, nil)
		for _, arguments := range []string{`{}`, `{"n":1,"flag":true,"d":"42"}`, `{"n":9,"flag":false,"d":"7"}`, `{"n":"x","flag":3}`} {
			for _, hour := range []int{3, 20} {
				objects, err := program.Objects(previewed(arguments, hour), map[string]string{"d": "Department"}, strings.ToLower)
				if foreseen := err != nil && f.MayFail || err == nil && (objects && f.MayObject || !objects && f.MayPass); !foreseen {
					t.Fatalf("%s\nwith %s at %d: objects %t, error %v; forecast %+v", text, arguments, hour, objects, err, f)
				}
			}
		}
		if possible := slices.DeleteFunc([]bool{f.MayPass, f.MayObject, f.MayFail}, func(b bool) bool { return !b }); len(possible) > 1 && f.Unknowns == nil {
			t.Fatalf("%s\nis undecided, and does not say on what: %+v", text, f)
		}
	})
}
