package cedar

import (
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

const passes, objects, fails = "passes", "objects", "fails"

func forbid(condition string) string {
	return "forbid (principal, action, resource) when { " + strings.ReplaceAll(condition, "$", "context.arguments.") + " };"
}

func alice(t testing.TB, arguments string) *Call {
	department, _ := ParseUID("Department::42", strings.ToLower)
	human, _ := ParseUID(`Human::"Alice@example.com"`, strings.ToLower)
	entity, err := NewEntity(human, `{"limit":5000.50,"region":"eu"}`, map[string][]UID{"manages": {department}}, []UID{NewUID("Org", "acme", nil)})
	if err != nil {
		t.Fatal(err)
	}
	return &Call{
		Human: "alice@example.com", Agent: "bot", Teams: []string{"finance"}, Server: "erp", Method: "tools/call", Tool: "pay", Effect: "write", Trust: "high",
		ResourceType: "Tool", ResourceID: "pay", Now: time.Date(2027, 1, 3, 23, 30, 0, 0, time.FixedZone("", -3600)), Arguments: jsontext.Value(arguments),
		Declared: func(uid UID) (Entity, bool) {
			if uid != human {
				return Entity{}, false
			}
			return entity, true
		},
	}
}

func outcome(t testing.TB, text, arguments string) string {
	t.Helper()
	p, err := Compile(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	switch objected, err := p.Objects(alice(t, arguments), map[string]string{"dept": "Department"}, strings.ToLower); {
	case err != nil:
		return fails
	case objected:
		return objects
	}
	return passes
}

func TestObjects(t *testing.T) {
	const permitAll = "permit (principal, action, resource);"
	manages := forbid("!principal.manages.contains(context.entities.dept)")
	for _, tc := range [][3]string{
		{forbid(`principal in Team::"finance" && principal in Org::"acme" && resource in Server::"erp" && resource == Tool::"pay"`), ``, objects},
		{forbid(`principal in Team::"sales"`), `null`, passes},
		{forbid(`context.agent == "bot" && context.teams.contains("finance") && action == Action::"write"`), `{}`, objects},
		{forbid(`context.hour == 0 && context.weekday == "Monday" && context.time > datetime("2027-01-04")`), `{}`, objects},
		{`permit (principal in Team::"finance", action, resource);`, `{}`, passes},
		{`permit (principal in Team::"sales", action, resource);`, `{}`, objects},
		{permitAll + forbid("true"), `{}`, objects},

		{forbid("$amount > 1"), `{}`, fails},
		{forbid("$amount > 1"), `{"amount":null}`, fails},
		{forbid("$amount > 1"), `[]`, fails},
		{forbid("$amount > 1"), `{"amount":[2]}`, fails},
		{forbid("$amount + 1 > 1"), `{"amount":9223372036854775807}`, fails},
		{forbid("$amount > 1"), `{"amount":1e1000}`, fails},
		{forbid("$amount"), `{"amount":1}`, fails},
		{permitAll + "permit (principal, action, resource) when { context.arguments.x };", `{}`, fails},
		{forbid("context.arguments has amount && $amount > 1"), `{}`, passes},
		{forbid("$amount > principal.limit"), `{"amount":5000.5}`, passes},
		{forbid("$amount > principal.limit"), `{"amount":5000.500000000000000001}`, objects},
		{forbid(`$amount.greaterThan(decimal("5000.0"))`), `{"amount":5001}`, objects},
		{forbid("$id == 9007199254740993"), `{"id":9007199254740992}`, passes},

		{forbid("$id == 42"), `{"id":"42"}`, fails},
		{forbid("$id == 42"), `{"id":" 0x2a"}`, fails},
		{forbid("$id == 42"), `{"id":"４２"}`, fails},
		{forbid("$id == 42"), `{"id":"all"}`, passes},
		{forbid(`$id == "42"`), `{"id":42}`, fails},
		{forbid("$force == true"), `{"force":"true"}`, fails},
		{forbid("$force == true"), `{"force":1}`, fails},
		{forbid("[13, 42].contains($id)"), `{"id":"42"}`, fails},
		{forbid("[13, 42].contains($id)"), `{"id":4.2e1}`, objects},
		{forbid("[13, 42].contains($id)"), `{"id":7}`, passes},
		{forbid(`[42, "42"].contains($id)`), `{"id":"42"}`, objects},
		{forbid(`[decimal("42.0")].contains($id)`), `{"id":42}`, objects},
		{forbid("$ids.containsAny([42])"), `{"ids":[1,"42"]}`, fails},
		{forbid("$ids.containsAll([1, 42])"), `{"ids":[1,42,3]}`, objects},

		{forbid("context.arguments has amount && $amount > 1"), `{"Amount":2}`, fails},
		{forbid("$pay.max_amount > 1"), `{"pay":{"max_amount":1,"maxAmount":2}}`, fails},
		{forbid(`principal.region == "us"`), `{"Region":"x"}`, passes},

		{manages, `{"dept":42}`, passes},
		{manages, `{"dept":"42"}`, passes},
		{manages, `{"dept":43}`, objects},
		{manages, `{}`, fails},
		{manages, `{"dept":42,"Dept":43}`, fails},
		{forbid(`context.entities has dept && context.entities.dept == Department::"7"`), `{"dept":[7]}`, fails},
		{forbid(`$who != principal`), `{"who":{"__entity":{"type":"Human","id":"alice@example.com"}}}`, objects},

		{forbid("false"), `{"a":[` + strings.Repeat("1,", maxCollidable-1) + `1]}`, passes},
		{forbid("false"), `{"a":[` + strings.Repeat("1,", maxCollidable) + `1]}`, fails},
	} {
		if got := outcome(t, tc[0], tc[1]); got != tc[2] {
			t.Errorf("%s on %.80s %s, want that it %s", tc[0], tc[1], got, tc[2])
		}
	}
}

func TestCompileNamesThePlace(t *testing.T) {
	for text, want := range map[string]string{
		"":                                       "has no statement",
		strings.Repeat(" ", MaxBytes+1):          "the limit is 32768",
		"\nforbid (principal, action resource);": `line 2, column 27: not valid Cedar: expected ",", and found "resource"`,
		"forbid (principal, action, resource) when { true )\n\n;": "line 1, column 50",
		"\n\n" + forbid(`"open`):                                  "line 3, column",
		forbid("true") + "\n  " + forbid("context.args.a"):        `line 2, column 3: in this statement, context has no "args"`,
		forbid("context has row"):                                 `context has no "row"`,
		forbid(`$a > decimal("5000")`):                            "line 1, column 1",
		forbid(`nonesuch("a")`):                                   "line 1, column",
		forbid(`action == Action::"pay"`):                         "an action is the call's effect",
		forbid(`principal == Team::"a"`):                          "never a Team",
		forbid(`principal is Team in Org::"a"`):                   "never a Team",
		forbid(`principal == Human::"A@example.com"`):             "lower case",
	} {
		if _, err := Compile(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %v, want %q", text, err, want)
		}
	}
	for text, want := range map[string]string{"1 +\n+ ;": "line 2", "true } when { true": "not one", "context.entities.a": "context has no", "context.row": "context has no"} {
		if _, err := CompileExpression(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestValue(t *testing.T) {
	for text, want := range map[string]string{
		"principal": `"alice@example.com"`, "principal.limit": `5000.5`, "principal.manages": `["42"]`, `{b: ["y", "x"], a: true}`: `{"a":true,"b":["x","y"]}`,
		"context.arguments.n": `18446744073709551610`, "principal.nothing": ``,
	} {
		p, err := CompileExpression(text)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := p.Value(alice(t, `{"n":18446744073709551610}`)); string(got) != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %s, %v; want %s", text, []byte(got), err, want)
		}
	}
}

func TestDeepestTextsCompile(t *testing.T) {
	const depth = 5000
	for _, condition := range []string{strings.Repeat("(", depth) + "true" + strings.Repeat(")", depth), strings.Repeat("1<2&&", depth) + "true"} {
		if got := outcome(t, forbid(condition), `{}`); got != objects {
			t.Errorf("%.20s... %s", condition, got)
		}
	}
}

// No text and no arguments cause a panic, and a further forbid never lets a call through.
func FuzzRule(f *testing.F) {
	f.Add(forbid("$a > 1 || [1].contains($b)"), `{"a":1e-7,"b":[null,{}]}`)
	f.Add(`permit (principal is Human in Team::"a", action in [Action::"read"], resource) unless { ip("::1").isLoopback() };`, `{}`)
	f.Add(forbid(`if context has arguments.a then {a: $a} == {a: -1} else $b like "*"`), `{"a":-0}`)
	f.Fuzz(func(t *testing.T, text, arguments string) {
		if _, err := Compile(text); err == nil && len(text) < MaxBytes/2 && outcome(t, text, arguments) != passes && outcome(t, text+"\n"+forbid("false"), arguments) == passes {
			t.Error("a forbid made the rule pass")
		}
	})
}
