package approval_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	allowed = daemontest.Allowed
	send    = "send_message"
)

// start returns a gate at which send needs approval, and a session of alice's.
func start(t *testing.T) (*daemontest.Controlled, daemontest.Agent) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.RequireApproval(send)
	return c, c.Agent(t, "alice")
}

func TestRacingRetriesShareARequestAndRunOnce(t *testing.T) {
	c, alice := start(t)
	race := func() map[string]int {
		return daemontest.Tally(daemontest.Race(50, func() *daemontest.Reply { return alice.CallWith(send, `{"to":"bob"}`) }))
	}
	got := race()
	waiting, err := c.Admin.Approvals(t.Context(), adminapi.SessionFilter{}, true)
	if got["approval_required"] != 50 || err != nil || len(waiting) != 1 {
		t.Fatalf("before approval: %v, with %d requests; error %v", got, len(waiting), err)
	}
	c.Up.WantReceived(t, 0)
	id := waiting[0].ID
	c.Decide(id, true)
	if got := race(); got[allowed] != 1 || got["approval_required"] != 49 {
		t.Errorf("after approval: %v", got)
	}
	c.Up.WantReceived(t, 1)
	if c.WantStatus(id, "approved").UsedAt.IsZero() {
		t.Error("the approval is not marked as used")
	}
	if ran := c.Audit("event=call&decision=allow"); len(ran) != 1 || ran[0].ApprovalID != id {
		t.Errorf("recorded %+v", ran)
	}
}

func TestAnApprovalCoversExactlyItsCall(t *testing.T) {
	c, alice := start(t)
	c.RequireApproval("create_issue")
	const approved = `{"id":9007199254740993,"sum":0.1,"to":{"a":"é","b":[1,2]}}`
	id := c.Ask(alice, send, approved)
	c.Decide(id, true)
	for _, change := range [][2]string{
		{"993", "992"}, {"0.1", "0.10000000000000000001"}, {"0.1", `"0.1"`}, {"[1,2]", "[2,1]"}, {`"a"`, `"A"`},
		{"é", `e\u0301`}, {`"id"`, `"more":null,"id"`}, {`"sum":0.1,`, ""},
	} {
		if c.Ask(alice, send, strings.Replace(approved, change[0], change[1], 1)) == id {
			t.Errorf("%q shares the request", change)
		}
	}
	c.Ask(alice, "create_issue", approved)
	c.Ask(c.Agent(t, "alice"), send, approved)
	c.Ask(c.Agent(t, "bob"), send, approved)
	c.Restart()
	c.Want(alice, send, `{ "to": {"b": [1, 2], "a": "\u00e9"}, "sum": 0.1, "id": 9007199254740993 }`, allowed)
	c.Restart()
	c.Ask(alice, send, approved)
	c.WantNowhere("9007199254740993")
}

func TestTheStatesOfARequest(t *testing.T) {
	c, alice := start(t)
	settled := func(id string) {
		t.Helper()
		if _, err := c.Admin.DecideApproval(t.Context(), id, true); err == nil || !strings.Contains(err.Error(), "no longer pending") {
			t.Errorf("approving it gave %v", err)
		}
	}
	failure, _ := alice.Call(send).Want(http.StatusOK, "approval_required").Failure()
	unanswered := failure.Data.ApprovalID
	if failure.Code != -31428 || failure.Data.ApprovalURL != c.GatewayURL+"/approvals/"+unanswered {
		t.Errorf("refused with %+v", failure)
	}
	c.Clock.Advance(5*time.Minute - time.Second)
	if c.WantStatus(unanswered, "pending"); c.Ask(alice, send, "{}") != unanswered {
		t.Error("a repeat made a second request")
	}
	c.Clock.Advance(time.Second)
	c.WantStatus(unanswered, "expired")
	settled(unanswered)

	unused := c.Ask(alice, send, "{}")
	c.Decide(unused, true)
	if by := c.WantStatus(unused, "approved").ApprovedBy; len(by) != 1 || by[0] == "" {
		t.Errorf("approved by %q", by)
	}
	c.Clock.Advance(5 * time.Minute)
	c.WantStatus(unused, "expired")

	denied := c.Ask(alice, send, "{}")
	c.Decide(denied, false)
	settled(denied)
	c.Want(alice, send, "{}", "approval_denied")
	c.Clock.Advance(5 * time.Minute)
	if c.Ask(alice, send, "{}") == denied || c.WantStatus(denied, "denied").DeniedBy == "" {
		t.Error("a denial must end, and still say whose it was")
	}
	var recorded []string
	for _, r := range c.Audit("event=approval") {
		recorded = append(recorded, r.Method+" "+r.ApprovalID)
	}
	if slices.Sort(recorded); !slices.Equal(recorded, []string{"approval.approve " + unused, "approval.deny " + denied}) {
		t.Errorf("recorded %q", recorded)
	}
}

func TestARequestLapsesWithItsPolicy(t *testing.T) {
	c, alice := start(t)
	terms := &model.ApprovalPolicy{Host: "acme", Name: "own"}
	c.Put(terms)
	waiting, granted := c.Ask(alice, send, `{"n":1}`), c.Ask(alice, send, `{"n":2}`)
	c.Decide(granted, true)
	terms.StepUp = true
	c.Put(terms)
	c.WantStatus(waiting, "expired")
	c.WantStatus(granted, "expired")
	if listed, err := c.Admin.Approvals(t.Context(), adminapi.SessionFilter{}, false); err != nil || len(listed) != 0 {
		t.Errorf("still waiting: %v; error %v", listed, err)
	}
	if _, err := c.Admin.DecideApproval(t.Context(), waiting, true); err == nil {
		t.Error("a lapsed request was approved")
	}
	c.Ask(alice, send, `{"n":2}`)
}

func TestRequestsAreLimited(t *testing.T) {
	c, alice := start(t)
	long := strings.Repeat("x", approval.MaxArgumentBytes)
	c.Want(alice, send, `{"text":"`+long+`"}`, "approval_unavailable")
	for n := range 20 {
		c.Ask(alice, send, fmt.Sprintf(`{"n":%d}`, n))
	}
	c.Want(alice, send, "{}", "approval_unavailable")
	c.Ask(c.Agent(t, "bob"), send, "{}")
	c.Decide(c.Ask(alice, send, `{"n":0}`), false)
	c.Ask(alice, send, "{}")
}

func TestAnApprovalIsGivenBackOnlyIfTheCallDidNotRun(t *testing.T) {
	c, alice := start(t)
	attempt := func(script func(*daemontest.Exchange)) {
		c.Up.Script(script)
		alice.Call(send).Text()
		c.Up.WantReceived(t, 1)
		c.Up.Script(nil)
	}
	asksForMore := func(x *daemontest.Exchange) { x.Answer(`{"resultType":"input_required","requestState":"s"}`) }
	c.Decide(c.Ask(alice, send, "{}"), true)
	attempt(asksForMore)
	attempt(func(x *daemontest.Exchange) { x.Write(http.StatusUnauthorized, "text/plain", "") })
	attempt(func(x *daemontest.Exchange) { x.Write(http.StatusInternalServerError, "text/plain", "") })
	c.Decide(c.Ask(alice, send, "{}"), true)
	attempt((*daemontest.Exchange).Drop)

	c.Decide(c.Ask(alice, send, "{}"), true)
	attempt(func(x *daemontest.Exchange) {
		repeat, _ := alice.Call(send).Failure()
		c.Decide(repeat.Data.ApprovalID, false)
		asksForMore(x)
	})
	c.Want(alice, send, "{}", "approval_denied")
}
