package model

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
)

// SequenceScopes lists whose earlier calls can count: the person's with any
// agent, or only those with the same agent.
var SequenceScopes = []string{"human", "agent"}

// MaxWindow is the longest window of a sequence rule.
const MaxWindow = 30 * Day

// SequenceRule restricts some calls for a while after others.
type SequenceRule struct {
	Host string `json:"host"`
	Name string `json:"name"`
	// After and Then are "server/tool" patterns. A call must match them, and
	// the effects, as far as each is set.
	After          []string `json:"after,omitzero"`
	AfterEffects   []Effect `json:"after_effects,omitzero"`
	Then           []string `json:"then,omitzero"`
	ThenEffects    []Effect `json:"then_effects,omitzero"`
	Action         Action   `json:"action,omitzero"`
	ApprovalPolicy string   `json:"approval_policy,omitzero"`
	Window         string   `json:"window,omitzero"`
	Scope          string   `json:"scope,omitzero"`
}

// KindSequenceRule describes [SequenceRule].
var KindSequenceRule = newKind(Kind{Name: "sequence_rule", Segment: "sequence-rules", Parent: KindHost, Param: "sequence_rule"},
	field("host", PartOfID, func(r *SequenceRule) *string { return &r.Host }),
	field("name", PartOfID, func(r *SequenceRule) *string { return &r.Name }),
	field("after", MayWiden, func(r *SequenceRule) *[]string { return &r.After }),
	field("after_effects", MayWiden, func(r *SequenceRule) *[]Effect { return &r.AfterEffects }),
	field("then", MayWiden, func(r *SequenceRule) *[]string { return &r.Then }),
	field("then_effects", MayWiden, func(r *SequenceRule) *[]Effect { return &r.ThenEffects }),
	field("action", MayWiden, func(r *SequenceRule) *Action { return &r.Action }),
	field("approval_policy", MayWiden, func(r *SequenceRule) *string { return &r.ApprovalPolicy }),
	field("window", MayWiden, func(r *SequenceRule) *string { return &r.Window }),
	field("scope", MayWiden, func(r *SequenceRule) *string { return &r.Scope }),
)

// Ref implements [Object].
func (r *SequenceRule) Ref() Ref { return KindSequenceRule.Ref(r.Host, r.Name) }

// SetDefaults implements [Defaulter].
func (r *SequenceRule) SetDefaults() {
	r.Action, r.Window, r.Scope = cmp.Or(r.Action, Deny), cmp.Or(r.Window, "1h"), cmp.Or(r.Scope, "human")
}

// OnlyRestricts implements [Restrictor].
func (r *SequenceRule) OnlyRestricts() bool { return true }

// Selector implements [Control].
func (r *SequenceRule) Selector() Selector {
	return Selector{Calls: r.Then, Effects: r.ThenEffects}
}

// NamesTeam implements [Control].
func (r *SequenceRule) NamesTeam(string) bool { return false }

// ReadsEffects implements [Control].
func (r *SequenceRule) ReadsEffects() bool { return r.AfterEffects != nil || r.ThenEffects != nil }

// Validate implements [Object].
func (r *SequenceRule) Validate() (ps Problems) {
	ps.checkNamed(r.Host, r.Name)
	side := func(field string, patterns []string, effects []Effect) {
		checkSelector(&ps, field, patterns, checkCallPattern)
		checkSelector(&ps, field+"_effects", effects, OneOf(Effects))
		if patterns == nil && effects == nil {
			ps.Check(field, errors.New("say which calls: set it, "+field+"_effects, or both"), field+"_effects")
		}
	}
	side("after", r.After, r.AfterEffects)
	side("then", r.Then, r.ThenEffects)
	ps.checkAction(r.Action, r.ApprovalPolicy)
	ps.Check("window", optional(r.Window, DurationWithin("1s", "30d")))
	ps.Check("scope", optional(r.Scope, OneOf(SequenceScopes)))
	return ps
}

func checkCallPattern(s string) error {
	if server, tool, _ := strings.Cut(s, "/"); checkServerPattern(server) != nil || CheckToolName(tool) != nil {
		return fmt.Errorf("%.80q is not a server/tool pattern: write it like vault/read_* or */send_*", s)
	}
	return nil
}

// Duration is the parsed Window.
func (r *SequenceRule) Duration() time.Duration { return DurationOf(r.Window) }

// Starts reports whether a call opens the rule's window.
func (r *SequenceRule) Starts(c Called) bool {
	return Selector{Calls: r.After, Effects: r.AfterEffects}.Covers(c)
}

// Restricts reports whether a call is one that the open window restricts.
func (r *SequenceRule) Restricts(c Called) bool { return r.Selector().Covers(c) }
