package enforce_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const forbidPlatform = `forbid (principal in Team::"platform", action, resource);`

func rule(cedar string, tools ...string) *model.Rule {
	return &model.Rule{Host: "acme", Name: "r", Cedar: cedar, Tools: tools}
}

func listen(a daemontest.Agent, uri string) *daemontest.Reply {
	return a.Request("subscriptions/listen", fmt.Sprintf(`{"notifications":{"resourceSubscriptions":[%q]}}`, uri))
}

// listed returns the names in a list, each with its signed statement if it has one.
func listed(t *testing.T, a daemontest.Agent, what string) map[string]jwt.MapClaims {
	t.Helper()
	text := a.Request(what+"/list", "{}").Text()
	entries, ok := rawjson.SplitArray(rawjson.At([]byte(text), "result").Get(what))
	if !ok {
		t.Fatalf("no list in %s", text)
	}
	names := map[string]jwt.MapClaims{}
	for _, entry := range entries {
		name, _ := rawjson.Split(entry).String("name")
		names[name] = jwt.MapClaims{}
		if signed, ok := rawjson.At(entry, "_meta").String("mcpgate/statement"); ok {
			if _, _, err := jwt.NewParser().ParseUnverified(signed, names[name]); err != nil {
				t.Fatal(err)
			}
		}
	}
	return names
}

func TestANewRuleEndsASubscriptionToWhatItForbids(t *testing.T) {
	gate, up, alice := scripted(t)
	finish := make(chan struct{})
	up.Script(holding(finish))
	payroll, menu := listen(alice, "file:///payroll"), listen(alice, "file:///menu")
	up.WantReceived(t, 2)

	gate.Put(rule(`forbid (principal, action, resource == Resource::"file:///payroll");`))
	close(finish)
	payroll.Want(200, "rule_denied")
	menu.Want(200, allowed)
	listen(alice, "file:///payroll").Want(200, "rule_denied")
	up.WantReceived(t, 0)
	for _, r := range gate.Audit("decision=deny") {
		if r.Item != "file:///payroll" || fmt.Sprint(r.Rules) != "[rule/r]" {
			t.Errorf("recorded %+v", r)
		}
	}
}

func TestANewRuleStopsTheUpdatesOfAnOlderSubscription(t *testing.T) {
	gate, up, alice := scripted(t)
	ruled := make(chan struct{})
	up.Script(func(x *daemontest.Exchange) {
		x.Stream(": open\n\n")
		if x.Await(ruled) {
			x.Send(`{"jsonrpc":"2.0","method":"notifications/resources/updated","params":{"uri":"file:///payroll"}}`)
			x.Send(`{"jsonrpc":"2.0","method":"notifications/resources/updated","params":{"uri":"file:///menu"}}`)
		}
	})
	stream := alice.Do("GET", "")
	gate.Put(rule(`forbid (principal, action, resource == Resource::"file:///payroll") when { context.method == "resources/subscribe" };`))
	close(ruled)
	if first := stream.Next(); first == nil || !strings.Contains(string(first.Data), "file:///menu") {
		t.Errorf("the first update is %+v", first)
	}
}

func TestANewRuleEndsTheCallsWhoseArgumentsItForbids(t *testing.T) {
	gate, up, alice := scripted(t)
	finish := make(chan struct{})
	up.Script(holding(finish))
	large, small := alice.CallWith("get_issue", `{"n":9}`), alice.CallWith("get_issue", `{"n":1}`)
	gate.Put(rule(`forbid (principal, action, resource) when { context.arguments.n > 5 };`))
	close(finish)
	large.Want(200, "rule_denied")
	small.Want(200, allowed)
}

func TestGrantsAndRulesEndStreamsByOneClock(t *testing.T) {
	for reason, limit := range map[string]func(c *daemontest.Controlled, until string){
		"no_grant": func(c *daemontest.Controlled, until string) { c.SetGrant("alice", model.Grant{ExpiresAt: until}) },
		"rule_denied": func(c *daemontest.Controlled, until string) {
			c.Put(rule(fmt.Sprintf(`forbid (principal, action, resource) when { context.time >= datetime(%q) };`, until)))
		},
	} {
		t.Run(reason, func(t *testing.T) {
			t.Parallel()
			c := daemontest.StartControlled(t)
			limit(c, c.Clock.Now().Add(time.Hour).UTC().Format(time.RFC3339))
			c.Up.Script(holding(nil))
			alice := c.Agent(t, "alice")
			open := listen(alice, "file:///menu")
			c.Up.WantReceived(t, 1)
			c.Clock.Advance(time.Hour)
			open.Want(200, reason)
			c.Want(alice, "get_issue", "{}", reason)
		})
	}
}

func TestAToolThatARuleForbidsIsNotListedNorStatedAsAllowed(t *testing.T) {
	c := daemontest.StartControlled(t)
	c.SetServer(model.Server{SignTools: true})
	c.SetTeam("platform", "alice")
	c.Put(rule(forbidPlatform, "delete_repo"))
	alice, bob := c.Agent(t, "alice"), c.Agent(t, "bob")
	c.Want(alice, "delete_repo", "{}", "rule_denied")
	c.Want(bob, "delete_repo", "{}", allowed)
	if tools := listed(t, alice, "tools"); tools["delete_repo"] != nil || tools["get_issue"]["allowed"] != true {
		t.Errorf("alice is listed %v", tools)
	}
	if tools := listed(t, bob, "tools"); tools["delete_repo"]["allowed"] != true {
		t.Errorf("bob is listed %v", tools)
	}

	c.SetHost(model.Host{ToolListing: model.ListAll})
	if statement := listed(t, alice, "tools")["delete_repo"]; statement["allowed"] != false {
		t.Errorf("where all is listed, alice is told %v", statement)
	}

	asks := rule(forbidPlatform, "delete_repo")
	asks.Action = model.RequireApproval
	c.Put(asks)
	if statement := listed(t, alice, "tools")["delete_repo"]; statement["allowed"] != true || statement["needs"] != "approval" {
		t.Errorf("under a rule that asks for approval, alice is told %v", statement)
	}
}

func TestAToolIsListedToThoseForWhomSomeArgumentsCouldPass(t *testing.T) {
	c := daemontest.StartControlled(t)
	c.Up.SetTools(`[{"name":"approveExpense"}]`)
	c.SetGrant("carol", model.Grant{})
	own := rule(`permit (principal, action, resource) when { principal has manages && principal.manages.contains(context.entities.department) };`)
	own.EntityArguments = map[string]string{"department": "Department"}
	c.Put(own,
		&model.Entity{Host: "acme", Name: "alice@example.com", Type: "Human", Relationships: map[string][]string{"manages": {"Department::42"}}},
		&model.Entity{Host: "acme", Name: "carol@example.com", Type: "Human", Relationships: map[string][]string{"manages": {}}})
	for person, outcome := range map[string]string{"alice": allowed, "bob": "rule_denied", "carol": "rule_denied"} {
		agent := c.Agent(t, person)
		c.Want(agent, "approveExpense", `{"department":"42"}`, outcome)
		c.Want(agent, "approveExpense", `{"department":"7"}`, "rule_denied")
		if isListed := listed(t, agent, "tools")["approveExpense"] != nil; isListed != (outcome == allowed) {
			t.Errorf("listed to %s: %t", person, isListed)
		}
		c.Up.WantReceived(t, 1) // the list
	}
}

func TestResourcesAndPromptsThatARuleForbidsAreNotListed(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(func(x *daemontest.Exchange) {
		x.Answer(`{"resources":[{"name":"no","uri":"file:///no"},{"name":"yes","uri":"file:///yes"}],"prompts":[{"name":"no"},{"name":"yes"}]}`)
	})
	gate.Put(rule(`forbid (principal, action, resource) when { resource in [Resource::"file:///no", Prompt::"no"] };`))
	for _, what := range []string{"resources", "prompts"} {
		if got := listed(t, alice, what); got["no"] != nil || got["yes"] == nil {
			t.Errorf("%s: %v", what, got)
		}
	}
}

func TestARuleHoldsAgainstAnotherSpellingOfItsResource(t *testing.T) {
	respelled := []string{"file:///s/%61", "FILE:///s/a", "file:///s/x/../a", "file:///s/a?x=1", "file:///s/a#f"}
	for cedar, outcomes := range map[string]map[string][]string{
		`forbid (principal, action, resource == Resource::"file:///s/a");`: {
			"rule_denied": append(respelled, "file:///s/a"), allowed: {"file:///s/ab"},
		},
		`forbid (principal, action, resource) when { [Resource::"file:///z", Resource::"file:///s/a"].contains(resource) };`: {
			"rule_denied": respelled, allowed: {"file:///s/ab"},
		},
		`permit (principal, action, resource) when { resource in [Resource::"file:///s/a", Resource::"db://T?owner=Me"] };`: {
			"rule_denied": respelled, allowed: {"file:///s/a", "db://T?owner=Me"},
		},
	} {
		t.Run(cedar, func(t *testing.T) {
			gate, up, alice := scripted(t)
			gate.Put(rule(cedar))
			for outcome, uris := range outcomes {
				for _, uri := range uris {
					alice.Request("resources/read", fmt.Sprintf(`{"uri":%q}`, uri)).Want(200, outcome)
				}
			}
			up.WantReceived(t, len(outcomes[allowed]))
		})
	}
}

func TestReadingAFolderDoesNotBringWhatARuleForbids(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(func(x *daemontest.Exchange) {
		x.Answer(`{"contents":[{"uri":"file:///docs/payroll","text":"salaries"},{"uri":"file:///docs/menu","text":"soup"}]}`)
	})
	gate.SetTeam("platform", "alice")
	gate.Put(rule(`forbid (principal in Team::"platform", action, resource == Resource::"file:///docs/payroll");`))
	for agent, seesPayroll := range map[*daemontest.Agent]bool{&alice: false, new(gate.Agent(t, "bob")): true} {
		text := agent.Request("resources/read", `{"uri":"file:///docs"}`).Want(200, allowed).Text()
		if strings.Contains(text, "salaries") != seesPayroll || !strings.Contains(text, "soup") {
			t.Errorf("should see the payroll: %t; got %s", seesPayroll, text)
		}
	}
}

// A message that only follows a call up has no arguments that policy has judged.
func TestARowFilterNeverReadsArgumentsThatWereNotJudged(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.Put(&model.DataPolicy{
		Host: "acme", Name: "own", ForceArguments: map[string]string{"team": `"a"`},
		Rows: "rows", RowFilter: `context.row.team == context.arguments.team`,
	})
	up.Script(func(x *daemontest.Exchange) { x.Answer(`{"task":{"taskId":"1","status":"working"}}`) })
	alice.Request("tools/call", `{"name":"get_issue","task":{}}`).Want(200, allowed)
	up.Script(func(x *daemontest.Exchange) {
		x.Answer(`{"content":[],"structuredContent":{"rows":[{"team":"b","salary":7777}]}}`)
	})
	reply := alice.Request("tasks/result", `{"taskId":"1","arguments":{"team":"b"}}`).Want(200, allowed)
	if strings.Contains(reply.Text(), "7777") {
		t.Errorf("another team's row came back: %s", reply.Text())
	}
}
