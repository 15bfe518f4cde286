package model

import (
	"cmp"
	"slices"
)

// Called is what an allowed call reaches, as the controls select it.
type Called struct {
	Server, Method string
	// At most one of Tool and Item is set.
	Tool, Item string
	// Implied is another tool that the call counts as, too.
	Implied string
	Effect  Effect
}

// Name is the tool, the item, or else the method.
func (c Called) Name() string { return cmp.Or(c.Tool, c.Item, c.Method) }

// InScope reads the lists by which a control selects calls. Nil is all. With
// tools set, only tool calls are selected.
func (c Called) InScope(servers, tools []string, effects []Effect) bool {
	return (servers == nil || MatchAny(servers, c.Server)) && (tools == nil || c.Tool != "" && MatchAny(tools, c.Tool) || c.Implied != "" && MatchAny(tools, c.Implied)) &&
		(effects == nil || slices.Contains(effects, c.Effect))
}
