package review

import (
	"cmp"
	"fmt"
)

// narrowToRefused turns the explainer to the agent of a chain, and the implied tool, that
// the refusal is about. It returns the steps that say so.
func (x *explainer) narrowToRefused() (steps []Step) {
	if x.req.Via != nil {
		text := "the call is delegated, so every agent in its chain must be able to make it"
		for each := range x.req.Agents {
			alone := *x.req
			alone.Subject = each
			if !x.srv.CheckGrants(&alone).Allowed {
				x.req, text = &alone, text+"; what follows is for "+cmp.Or(each.Agent, "the unverified one")
				break
			}
		}
		steps = append(steps, Step{Passed: true, Text: text})
	}
	if tool := x.req.Tool; tool != nil && tool.Implies != "" && x.srv.Exists() {
		text, implied := "it also counts as a call of "+tool.Implies, *x.req
		implied.Tool = x.srv.FixedTool(tool.Implies)
		if d := x.srv.CheckGrants(&implied); !d.Allowed && d == x.decision {
			x.req, x.what, text = &implied, tool.Implies, text+", which what follows is for"
		}
		steps = append(steps, Step{Passed: true, Text: text})
	}
	return steps
}

// tokenConditions says what it takes to have a token with which an allowed call can be made.
func (x explainer) tokenConditions() (conditions []string) {
	bearer := *x.req
	bearer.Bearer = true
	if !x.srv.CheckGrants(&bearer).Allowed {
		conditions = append(conditions, "the token must be bound to a key")
	}
	switch agent := x.srv.Tenant.Agent(x.req.Agent); {
	case agent == nil:
	case x.req.Human != "" && !x.srv.Tenant.ActsFor(agent, &x.req.Subject):
		conditions = append(conditions, fmt.Sprintf("agent %s may not act for this person, so its own credential gets no such token", agent.Name))
	case trustOrHigh(agent.MaxTrust).Rank() < x.decision.Required.Rank():
		conditions = append(conditions, fmt.Sprintf("agent %s has at most %s trust, so its own credential gets no such token", agent.Name, agent.MaxTrust))
	}
	return conditions
}
