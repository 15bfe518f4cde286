package model

import (
	"fmt"
	"strings"
)

// ToolOverride replaces the classification of one tool.
type ToolOverride struct {
	Host   string `json:"host"`
	Server string `json:"server"`
	Tool   string `json:"tool"`
	// Trust, when left out, follows from the effect.
	Trust Trust `json:"trust,omitzero"`
	// Effect, when left out, stays as classified.
	Effect Effect `json:"effect,omitzero"`
	// RequireApproval has a person approve each call.
	RequireApproval bool `json:"require_approval,omitzero"`
	Disabled        bool `json:"disabled,omitzero"`
}

// KindToolOverride describes [ToolOverride].
var KindToolOverride = newKind(Kind{Name: "tool_override", Segment: "tool-overrides", Parent: KindServer, Param: "tool"},
	field("host", PartOfID, func(o *ToolOverride) *string { return &o.Host }),
	field("server", PartOfID, func(o *ToolOverride) *string { return &o.Server }),
	field("tool", PartOfID, func(o *ToolOverride) *string { return &o.Tool }),
	field("trust", Compared, func(o *ToolOverride) *Trust { return &o.Trust }),
	field("effect", Compared, func(o *ToolOverride) *Effect { return &o.Effect }),
	field("require_approval", Compared, func(o *ToolOverride) *bool { return &o.RequireApproval }),
	field("disabled", Compared, func(o *ToolOverride) *bool { return &o.Disabled }),
)

// Ref implements [Object].
func (o *ToolOverride) Ref() Ref { return KindToolOverride.Ref(o.Host, o.Server, o.Tool) }

// Validate implements [Object].
func (o *ToolOverride) Validate() (ps Problems) {
	ps.Check("host", CheckName(o.Host))
	ps.Check("server", CheckName(o.Server))
	ps.Check("tool", CheckToolName(o.Tool))
	if strings.Contains(o.Tool, "*") {
		ps.Check("tool", fmt.Errorf("%.80q: an override names one tool exactly; use for_each for several, or patterns in a grant", o.Tool))
	}
	ps.Check("trust", optional(o.Trust, CheckTrust))
	ps.Check("effect", optional(o.Effect, OneOf(Effects)))
	return ps
}
