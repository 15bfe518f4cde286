package review

import (
	"fmt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/tfplan"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// controlGaps finds the orders of an apply in which a call is allowed while a
// control that is meant for it is not in force.
type controlGaps struct {
	*Report
	plan *tfplan.Plan
	// writes holds each object's last step.
	writes map[model.Ref]int
	// reported holds the remedies that are given for each step of a control.
	reported map[gapKey]bool
}

type gapKey struct {
	control int
	remedy  string
}

// maxGaps bounds the warnings, and so the search.
const maxGaps = 200

func (r *Report) noteControlGaps(plan *tfplan.Plan) {
	g := controlGaps{r, plan, map[model.Ref]int{}, map[gapKey]bool{}}
	var controls []int
	for i, step := range plan.Steps {
		g.writes[step.Ref] = i
		if isControlKind(step.Ref.Kind) {
			controls = append(controls, i)
		}
	}
	for _, i := range controls {
		step := plan.Steps[i]
		c := newChange(step.Ref, access.ObjectAt[model.Object](r.before, step.Ref), step.Object)
		if step.Action == "update" && len(c.fields.Without(model.Neutral)) == 0 {
			continue
		}
		if after, ok := c.after.(model.Control); ok && enforced(after) {
			g.checkRows(i, after, access.Gained)
		}
		if before, ok := c.before.(model.Control); ok && step.Action != "create" && c.mayLoosen() {
			g.checkRows(i, before, access.Lost)
			g.checkReplacements(i, before, controls)
		}
	}
}

// checkRows looks for calls that are gained before their control is written,
// or lost only after it is loosened.
func (g controlGaps) checkRows(step int, control model.Control, d access.Direction) {
	seen := map[int]bool{}
	for _, row := range g.Rows {
		if row.Direction != d || row.Server.Host() != control.Ref().Host() || !coversServer(control.Selector(), row.Server.Server()) {
			continue
		}
		for _, m := range row.Moves {
			if !g.governs(control, m.Called(row.Server.Server(), m.Effect())) {
				continue
			}
			if cause, ok := g.cause(row, m); ok && !seen[cause] {
				seen[cause] = true
				opens, closes := cause, step
				if d == access.Lost {
					opens, closes = step, cause
				}
				g.add(step, opens, closes, row.Server.Server(), m.Effect(), fmt.Sprintf("%s can call %s on %s without the check of %s",
					g.who(row.Who), g.name(m.Name), g.name(row.Server.ID()), g.title(control.Ref())))
			}
			break // the most dangerous stands for the row
		}
	}
}

func (g controlGaps) governs(control model.Control, call model.Called) bool {
	return control.Selector().Covers(call) && (control.Ref().Kind != model.KindGuard || call.Effect != model.Read)
}

// cause returns the write that most likely makes a move.
func (g controlGaps) cause(row access.Row, m access.Move) (step int, ok bool) {
	host, server := row.Server.Host(), row.Server.Server()
	for _, ref := range []model.Ref{
		model.KindGrant.Ref(host, server, m.Grant()), model.KindTeam.Ref(host, row.Team), model.KindToolOverride.Ref(host, server, m.Name), row.Server,
	} {
		if write, ok := g.writes[ref]; ok {
			return write, true
		}
	}
	return 0, false
}

// checkReplacements looks for a control that is destroyed before its replacement is created.
func (g controlGaps) checkReplacements(step int, control model.Control, controls []int) {
	for _, next := range controls {
		successor := g.plan.Steps[next]
		if g.plan.Steps[step].Object != nil || successor.Action != "create" || g.after.Get(successor.Ref) == nil || successor.Ref.Kind != control.Ref().Kind ||
			successor.Ref.Host() != control.Ref().Host() || !enforced(successor.Object) {
			continue
		}
		var worst model.Effect
		for srv := range g.after.Host(successor.Ref.Host()).Servers() {
			for _, call := range append(g.calls(srv), model.Called{Server: srv.Name, Method: mcp.MethodReadResource, Effect: model.Read}) {
				if g.governs(control, call) && g.governs(successor.Object.(model.Control), call) {
					worst = worse(worst, call.Effect)
				}
			}
		}
		if worst != "" {
			g.add(step, step, next, "", worst, "some calls that both select are checked by neither")
		}
	}
}

func (g controlGaps) add(control, opens, closes int, server string, effect model.Effect, what string) {
	if len(g.reported) == maxGaps || g.plan.Precedes(closes, opens) {
		return
	}
	if key := (gapKey{control, g.plan.Remedy(opens, closes, g.name)}); !g.reported[key] {
		g.reported[key] = true
		g.Hazards = append(g.Hazards, Note{Kind: "control_order", Host: g.plan.Steps[control].Ref.Host(), Server: server,
			Address: g.plan.Steps[opens].Address, Widens: effect, Message: g.between(g.plan, opens, closes) + what, Remedy: key.remedy})
	}
}
