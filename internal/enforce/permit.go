package enforce

import (
	"cmp"
	"context"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// Permit is an allowed call that is under way.
type Permit struct {
	// Target is where the call goes.
	Target                    upstream.Target
	DecisionID, PolicyVersion string

	// Arguments are those to send if Forced, which holds by path the ones that
	// policy set, is not empty.
	Arguments jsontext.Value
	Forced    map[string]jsontext.Value

	checkpoint *Checkpoint
	call       *Call
	end        context.CancelCauseFunc
	operations []operation
	// room saves an allocation for the usual call, which has one operation.
	room [1]operation

	effect   model.Effect
	trust    model.Trust
	admitted time.Time

	// evaluatedOn and evaluatedAt let a recheck skip a call when nothing has changed.
	evaluatedOn inputs
	evaluatedAt time.Time

	// The checkpoint's mu guards approvalID and restricted.
	approvalID       string
	approvalRestored bool
	restricted       restriction
}

func newPermit(c *Checkpoint, call *Call, end context.CancelCauseFunc) *Permit {
	p := &Permit{checkpoint: c, call: call, end: end}
	p.operations = append(p.room[:0], operation{Action: call.Action, role: own})
	for _, item := range call.Items {
		p.operations = append(p.operations, operation{Action: item, role: indirect})
	}
	if call.Resumes != nil {
		p.operations = append(p.operations, operation{Action: *call.Resumes, role: continued})
	}
	return p
}

// Release ends the watch over the call.
func (p *Permit) Release() {
	p.checkpoint.unwatch(p)
	p.releaseLeases(nil)
}

// Finish records how a call that acts has ended. status is the server's, or 0.
func (p *Permit) Finish(ending audit.Ending, status int) {
	call := p.call
	if !p.Target.Acts(call.Method) {
		return
	}
	r := call.Session.Record(audit.Outcome, cmp.Or(call.WireMethod, call.Method))
	r.Decision, r.EffectiveTrust, r.ConsentedTrust = "", "", ""
	r.DecisionID, r.PolicyVersion, r.ApprovalID = p.DecisionID, p.PolicyVersion, p.approvalID
	r.Tool, r.Effect, r.TraceID = call.Tool, p.effect, call.TraceID
	r.Outcome, r.Status, r.DurationMS = ending, status, milliseconds(time.Since(p.admitted))
	if err := p.checkpoint.cfg.Audit.Write(&r); err != nil {
		p.checkpoint.cfg.Log.Error("a call's outcome is not in the audit log", "decision_id", p.DecisionID, "error", err)
	}
}

// Origin is the call that the replies belong to: this one, or the earlier one
// that it continues. A task that a call merely
// mentions in its _meta does not count.
func (p *Permit) Origin() Action { return p.operations[p.origin()].Action }

// Tool is the definition of the tool that is called.
func (p *Permit) Tool() *classify.Tool { return p.operations[0].tool }

func (p *Permit) origin() int {
	switch p.call.Method {
	case mcp.MethodOpenStream, "tasks/get", "tasks/result", "tasks/update", "tasks/cancel":
		if len(p.operations) > 1 {
			return 1
		}
	}
	return 0
}

// Unauthorized takes a server's 401. It returns a refusal if the person can
// put that right by logging in, and nil if only an administrator can.
func (p *Permit) Unauthorized(ctx context.Context, challenge []string) *Refusal {
	sess := p.call.Session
	if !p.Target.TakesLogins() || p.Target.Bearer == "" && !sess.Consented() {
		return nil
	}
	p.checkpoint.cfg.Logins.Refused(ctx, p.Target, sess.Human, challenge)
	return &Refusal{Reason: LoginRequired, Message: loginSentence, DecisionID: p.DecisionID, PolicyVersion: p.PolicyVersion}
}

// SawTools adds to the catalogue a page of tools on its way to the caller.
func (p *Permit) SawTools(tools []*classify.Tool, whole bool) {
	p.checkpoint.cfg.Catalog.Observe(p.Target, tools, whole)
}

// SawToolsChange notes the server's word that its tools have changed.
func (p *Permit) SawToolsChange() { p.checkpoint.cfg.Catalog.Changed(p.Target) }
