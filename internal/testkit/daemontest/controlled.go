package daemontest

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Clock stands still at the time that it was made, until it is advanced.
type Clock struct {
	start time.Time
	ahead atomic.Int64
}

// Now is for [daemon.Config.Clock].
func (c *Clock) Now() time.Time { return c.start.Add(time.Duration(c.ahead.Load())) }

// Advance moves the clock on.
func (c *Clock) Advance(d time.Duration) { c.ahead.Add(int64(d)) }

// Controlled is a [Gate] for tests of the controls: the test has its clock, and
// its server is [Scripted].
type Controlled struct {
	*Gate
	Clock *Clock
	Up    *Scripted

	idp *IdP
}

// StartControlled starts a gate before a server with the tools get_issue,
// get_secret, create_issue, send_message, grant_access and delete_repo.
func StartControlled(t testing.TB, edits ...func(*daemon.Config)) *Controlled {
	t.Helper()
	c := &Controlled{Clock: &Clock{start: time.Now()}, Up: StartScripted(t)}
	c.Up.SetTools(ControlledTools)
	c.Gate = StartGate(t, c.Up.URL, append([]func(*daemon.Config){func(cfg *daemon.Config) { cfg.Clock = c.Clock.Now }}, edits...)...)
	return c
}

// ControlledTools is what the server of a [Controlled] gate lists.
const ControlledTools = `[{"name":"get_issue"},{"name":"get_secret"},{"name":"create_issue"},{"name":"send_message"},{"name":"grant_access"},{"name":"delete_repo"}]`

// CallWith calls a tool with arguments in JSON.
func (a Agent) CallWith(tool, arguments string) *Reply {
	a.t.Helper()
	return a.Request("tools/call", fmt.Sprintf(`{"name":%q,"arguments":%s}`, tool, arguments))
}

// Want calls a tool. It stops the test unless that has this [Reply.Outcome],
// and the server got the call exactly when it was allowed.
func (c *Controlled) Want(a Agent, tool, arguments, outcome string) *Reply {
	c.t.Helper()
	reply, sent := a.CallWith(tool, arguments), 0
	if got := reply.Outcome(); got != outcome {
		c.t.Fatalf("%s %.100s: got %s, want %s\n%.500s", tool, arguments, got, outcome, reply.Text())
	} else if got == Allowed {
		sent = 1
	}
	c.Up.WantReceived(c.t, sent)
	return reply
}

// Ask makes a call that must wait for approval, and returns the request's id.
func (c *Controlled) Ask(a Agent, tool, arguments string) string {
	c.t.Helper()
	failure, _ := c.Want(a, tool, arguments, string(policy.ApprovalRequired)).Failure()
	return failure.Data.ApprovalID
}

// RequireApproval has every call of a tool need approval.
func (g *Gate) RequireApproval(tool string) {
	g.t.Helper()
	g.Put(&model.ToolOverride{Host: "acme", Server: "tracker", Tool: tool, RequireApproval: true})
}

// Decide approves or denies a request as an administrator.
func (d *Daemon) Decide(id string, approve bool) {
	d.t.Helper()
	if _, err := d.Admin.DecideApproval(context.Background(), id, approve); err != nil {
		d.t.Fatalf("deciding request %s: %v", id, err)
	}
}

// WantStatus returns a request. It stops the test unless that is in this state.
func (d *Daemon) WantStatus(id, status string) adminapi.Approval {
	d.t.Helper()
	got, err := d.Admin.Approval(context.Background(), id)
	if err != nil || got.Status != status {
		d.t.Fatalf("request %s is %q, want %s; error %v", id, got.Status, status, err)
	}
	return got
}

// Portal returns the gate with the identity provider "corp" declared.
func (c *Controlled) Portal() *Portal {
	c.t.Helper()
	if c.idp == nil {
		c.idp = StartIdP(c.t)
		c.Put(c.idp.Declaration("acme", "corp"))
	}
	return &Portal{Gate: c.Gate, IdP: c.idp}
}

// SetTeam declares a team of people at example.com.
func (g *Gate) SetTeam(name string, people ...string) {
	g.t.Helper()
	members := slices.Clone(people)
	for i, person := range people {
		members[i] = person + "@example.com"
	}
	g.Put(&model.Team{Host: "acme", Name: name, Members: members})
}

// Tally counts replies by their [Reply.Outcome].
func Tally(replies []*Reply) map[string]int {
	counts := map[string]int{}
	for _, r := range replies {
		counts[r.Outcome()]++
	}
	return counts
}
