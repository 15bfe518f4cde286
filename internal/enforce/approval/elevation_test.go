package approval_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func startReadOnly(t *testing.T) (*daemontest.Controlled, daemontest.Agent) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.SetServer(model.Server{SessionMode: model.ReadOnly})
	return c, c.Agent(t, "alice")
}

func TestElevationOpensOneToolToOneSessionForAWhile(t *testing.T) {
	c, alice := startReadOnly(t)
	c.Want(alice, "get_issue", "{}", allowed)
	c.Want(alice, "grant_access", "{}", "elevation_refused")
	id := c.Ask(alice, send, `{"n":1}`)
	if c.Ask(alice, send, `{"n":2}`) != id || c.WantStatus(id, "pending").Kind != "elevation" {
		t.Error("calls of one tool must share one request for elevation")
	}
	c.Clock.Advance(time.Minute)
	c.Decide(id, true)
	c.Want(alice, send, `{"n":3}`, allowed)
	c.Ask(alice, "create_issue", "{}")
	c.Ask(alice, "delete_repo", "{}")
	c.Ask(c.Agent(t, "alice"), send, "{}")
	c.Restart()
	c.Clock.Advance(5*time.Minute - time.Second)
	c.Want(alice, send, `{"n":4}`, allowed)
	c.Clock.Advance(time.Second)

	c.Put(&model.ApprovalPolicy{Host: "acme", Name: "brief", ElevationDuration: "10s", ExpiresAfter: "1h"})
	c.Decide(c.Ask(alice, send, "{}"), true)
	c.Want(alice, send, "{}", allowed)
	c.Clock.Advance(10 * time.Second)
	c.Ask(alice, send, "{}")
}

func TestElevationEndsAfterFiveMinutes(t *testing.T) {
	c, alice := startReadOnly(t)
	c.Decide(c.Ask(alice, "delete_repo", "{}"), true)
	c.Want(alice, "delete_repo", "{}", allowed)
	c.Clock.Advance(5 * time.Minute)
	c.Ask(alice, "delete_repo", "{}")
	if (&model.ApprovalPolicy{Host: "acme", Name: "long", ElevationDuration: "301s"}).Validate() == nil {
		t.Error("a longer elevation can be declared")
	}
}

func TestElevationPassesNoOtherLimit(t *testing.T) {
	c, alice := startReadOnly(t)
	session := func(trust model.Trust, tools ...string) daemontest.Agent {
		got, err := c.Admin.IssueToken(t.Context(), adminapi.TokenRequest{Host: "acme", Server: "tracker", Human: "alice@example.com", Agent: "helper", Trust: trust, Tools: tools})
		if err != nil {
			t.Fatal(err)
		}
		return daemontest.NewAgent(t, alice.URL, string(got.Token))
	}
	c.Want(session(model.Low), send, "{}", "trust_too_low")
	c.Want(session(model.High, "get_issue"), send, "{}", "outside_scope")

	c.Decide(c.Ask(alice, send, "{}"), true)
	c.SetGrant("alice", model.Grant{DenyTools: []string{send}})
	c.Want(alice, send, "{}", "tool_denied")
	c.SetGrant("alice", model.Grant{})
	c.Want(alice, send, "{}", allowed)
	for effect, want := range map[model.Effect]string{model.Admin: "elevation_refused", model.Destructive: "approval_required"} {
		c.Put(&model.ToolOverride{Host: "acme", Server: "tracker", Tool: send, Effect: effect})
		c.Want(alice, send, "{}", want)
	}
	c.RequireApproval(send)
	c.Decide(c.Ask(alice, send, "{}"), true)
	c.Want(alice, send, "{}", allowed)
	c.Ask(alice, send, "{}")
}

func TestToolsAreHiddenUntilElevated(t *testing.T) {
	c, alice := startReadOnly(t)
	wantListed := func(a daemontest.Agent, more ...string) {
		t.Helper()
		var answer struct {
			Result struct{ Tools []struct{ Name string } }
		}
		err := json.Unmarshal([]byte(a.Request("tools/list", "{}").Text()), &answer)
		var got []string
		for _, tool := range answer.Result.Tools {
			got = append(got, tool.Name)
		}
		if want := append([]string{"get_issue", "get_secret"}, more...); err != nil || !slices.Equal(got, want) {
			t.Errorf("listed %q, want %q; error %v", got, want, err)
		}
		c.Up.Take()
	}
	wantListed(alice, "create_issue", send, "delete_repo")
	c.SetHost(model.Host{HideUntilElevated: true})
	id := c.Ask(alice, send, "{}")
	wantListed(alice)
	c.Decide(id, true)
	wantListed(alice, send)
	wantListed(c.Agent(t, "alice"))
	c.Clock.Advance(5 * time.Minute)
	wantListed(alice)
	c.SetHost(model.Host{HideUntilElevated: true, ToolListing: model.ListAll})
	wantListed(alice, "grant_access")
}
