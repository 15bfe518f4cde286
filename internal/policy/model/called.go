package model

import "cmp"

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
