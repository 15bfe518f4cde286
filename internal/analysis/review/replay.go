package review

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Replay is how recorded calls would fare under the new policy.
type Replay struct {
	// Window is how far back the calls go, as it was asked for.
	Window string `json:"window"`
	Calls  int    `json:"calls"`
	// Refused were allowed and would now be refused; Allowed, the reverse.
	// Calls that the old policy would decide differently by now are in neither.
	Refused Turned `json:"refused"`
	Allowed Turned `json:"allowed"`
	// Gated were allowed, and would now wait for a person where they did not.
	Gated Turned `json:"gated"`
}

// Turned is the calls whose outcome turns one way.
type Turned struct {
	Calls  int          `json:"calls"`
	People int          `json:"people"`
	Rows   []TurnedCall `json:"rows"`
}

// TurnedCall is all of one subject's calls to one target.
type TurnedCall struct {
	Host   string `json:"host"`
	Server string `json:"server"`
	Human  string `json:"human"`
	Agent  string `json:"agent"`
	// Tool is the method, for a call that is not to a tool.
	Tool   string        `json:"tool"`
	Reason policy.Reason `json:"reason"`
	Calls  int           `json:"calls"`
}

// AddReplay previews recorded calls, whose arguments were not kept, under both policies.
func (r *Report) AddReplay(window string, usage []adminapi.Usage) {
	r.Replay = &Replay{Window: window}
	turned := map[bool]map[TurnedCall]int{true: {}, false: {}} // by whether it is now allowed
	gated := map[TurnedCall]int{}
	for _, u := range usage {
		r.Replay.Calls += u.Calls
		req := u.Request(r.tools(model.KindServer.Ref(u.Host, u.Server)), r.now)
		was, _ := r.before.Host(u.Host).Server(u.Server)
		is, _ := r.after.Host(u.Host).Server(u.Server)
		old, now := previewOn(was, req), previewOn(is, req)
		call := TurnedCall{u.Host, u.Server, u.Human, u.Agent, cmp.Or(u.Tool, u.Method), now.Reason, 0}
		if now.Gate != policy.NoGate {
			call.Reason = policy.ApprovalRequired
		}
		wasAllowed, isAllowed := old.Outcome != policy.Deny, now.Outcome != policy.Deny
		switch {
		case wasAllowed != u.Allowed:
		case isAllowed != u.Allowed:
			turned[isAllowed][call] += u.Calls
		case now.Gate > old.Gate:
			gated[call] += u.Calls
		}
	}
	r.Replay.Refused, r.Replay.Allowed, r.Replay.Gated = r.tally(turned[false]), r.tally(turned[true]), r.tally(gated)
}

// previewOn allows for a tool that only one version of a server declares.
func previewOn(srv policy.ServerPolicy, req policy.Request) policy.Result {
	if req.Tool != nil && srv.Exists() && !srv.ListsTools() {
		req.Tool = srv.FixedTool(req.Tool.Name)
	}
	return srv.Preview(&req)
}

func (r *Report) tally(calls map[TurnedCall]int) (t Turned) {
	people := map[string]bool{}
	for call, n := range calls {
		people[call.Human] = true
		call.Calls, call.Human, call.Agent = n, r.mask(call.Human), r.mask(call.Agent)
		call.Host, call.Server = r.mask(call.Host), r.mask(call.Server)
		t.Calls, t.Rows = t.Calls+n, append(t.Rows, call)
	}
	slices.SortFunc(t.Rows, func(a, b TurnedCall) int { return cmp.Or(b.Calls-a.Calls, cmp.Compare(fmt.Sprint(a), fmt.Sprint(b))) })
	t.People = len(people)
	return t
}

func (r *Report) replayItems() (items []item) {
	add := func(t Turned, sign, outcome string) {
		it := item{sign: sign, headline: fmt.Sprintf("%s by %s %s", count(t.Calls, "call", "calls"), count(t.People, "person", "people"), outcome)}
		for _, row := range t.Rows[:min(len(t.Rows), 10)] {
			it.details = append(it.details, fmt.Sprintf("%d × %s on %s by %s (%s)",
				row.Calls, tool(row.Tool), r.name(row.Host+"/"+row.Server), r.who(access.Who{Human: row.Human, Agent: row.Agent}), row.Reason))
		}
		if len(t.Rows) > 10 {
			it.details = append(it.details, fmt.Sprintf("and %d more", len(t.Rows)-10))
		}
		items = append(items, it)
	}
	if r.Replay.Refused.Calls > 0 {
		add(r.Replay.Refused, "-", "would now be refused")
	} else {
		items = append(items, item{sign: " ", headline: "no call that was allowed would now be refused"})
	}
	if r.Replay.Gated.Calls > 0 {
		add(r.Replay.Gated, "-", "would now wait for approval")
	}
	if r.Replay.Allowed.Calls > 0 {
		add(r.Replay.Allowed, "+", "would now be allowed")
	}
	isControl := func(c change) bool {
		return c.ref.Kind == model.KindEntity || isControlKind(c.ref.Kind)
	}
	if slices.ContainsFunc(r.changes, isControl) {
		items = append(items, item{sign: "?", headline: "the replay leaves out rules that read arguments or the time, sequences, rate limits, guards, approval policies and data policies, some of which change"})
	}
	return items
}
