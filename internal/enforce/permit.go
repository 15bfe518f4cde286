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

	// These four are guarded by the checkpoint's mu. windows are those of the
	// sequence rules that could restrict the call, and done is closed at its end.
	approvalID string
	windows    []string
	done       chan struct{}
	markName   string

	marks    []mark
	effect   model.Effect
	trust    model.Trust
	admitted time.Time
	restored bool

	checkpoint *Checkpoint
	call       *Call
	end        context.CancelCauseFunc
	steps      []step
	room       [1]step
}

// Release ends the watch over the call.
func (p *Permit) Release() {
	p.checkpoint.unregister(p)
	p.unmark(nil)
}

// Finish records how a call that acts has ended. status is the server's, or 0.
func (p *Permit) Finish(ending audit.Ending, status int) {
	call := p.call
	if !p.Target.Acts(call.Method) {
		return
	}
	r := call.Session.Record(audit.Outcome, cmp.Or(call.WireMethod, call.Method))
	r.Decision, r.EffectiveTrust, r.ConsentedTrust = "", "", ""
	r.DecisionID, r.Tool, r.Effect, r.TraceID, r.ApprovalID = p.DecisionID, call.Tool, p.effect, call.TraceID, p.approvalID
	r.PolicyVersion, r.Outcome, r.Status, r.DurationMS = p.PolicyVersion, ending, status, float64(time.Since(p.admitted).Microseconds())/1000
	if err := p.checkpoint.Audit.Write(&r); err != nil {
		p.checkpoint.Log.Error("a call's outcome is not in the audit log", "decision_id", p.DecisionID, "error", err)
	}
}

// Origin is the call that the replies belong to: this one, or the earlier one
// that it continues.
// A task that a call merely mentions in its _meta does not count.
func (p *Permit) Origin() Action { return p.steps[p.origin()].Action }

// Tool is the definition of the tool that is called.
func (p *Permit) Tool() *classify.Tool { return p.steps[0].tool }

func (p *Permit) origin() int {
	switch p.call.Method {
	case mcp.MethodOpenStream, "tasks/get", "tasks/result", "tasks/update", "tasks/cancel":
		if len(p.steps) > 1 {
			return 1
		}
	}
	return 0
}

// Unauthorized takes a server's 401. It returns a refusal if the person can
// mend that by logging in, and nil if only an administrator can.
func (p *Permit) Unauthorized(ctx context.Context, challenge []string) *Refusal {
	sess := p.call.Session
	if !p.Target.TakesLogins() || p.Target.Bearer == "" && !sess.Consented() {
		return nil
	}
	p.checkpoint.Links.Refused(ctx, p.Target, sess.Human, challenge)
	return &Refusal{Reason: LoginRequired, Message: loginSentence, DecisionID: p.DecisionID, PolicyVersion: p.PolicyVersion}
}

// SawTools adds to the catalogue a page of tools on its way to the caller.
func (p *Permit) SawTools(tools []*classify.Tool, whole bool) {
	p.checkpoint.Catalog.Observe(p.Target, tools, whole)
}

// SawToolsChange notes the server's word that its tools have changed.
func (p *Permit) SawToolsChange() { p.checkpoint.Catalog.Changed(p.Target) }
