package access

import (
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// These bound the overlaps of one server's patterns: how many are tried as
// targets, and the steps taken to find them.
const (
	maxOverlaps     = 200
	maxOverlapSteps = 1 << 20
)

// ItemTarget is the use of one resource or prompt by a method. With no item, it
// is the use of any.
func ItemTarget(method, item string) Target {
	if item == "" {
		return Target{Name: method}
	}
	return Target{Name: method + " " + item, item: item}
}

// Item is the pattern of the resources or prompts that the target stands for, if any.
func (t Target) Item() string { return t.item }

// withItems returns targets with the grants' [itemTargets], if they have any, in
// place of the one that stands for all resources and prompts.
func withItems(targets []Target, grants []*model.Grant) []Target {
	items := itemTargets(grants)
	if items == nil {
		return targets
	}
	return append(slices.DeleteFunc(slices.Clone(targets), func(t Target) bool { return t.Tool == nil && t.Name == mcp.MethodReadResource }), items...)
}

// itemTargets lists each pattern by which the grants limit resources and prompts,
// "*" for the rest, and the overlap of each allow pattern with each deny pattern.
// A pattern's own text serves as the name to try: another pattern matches that
// text only if it matches every name that this one does.
func itemTargets(grants []*model.Grant) []Target {
	var resources, prompts itemPatterns
	limited := false
	for _, g := range grants {
		resources.add(g.AllowResources, g.DenyResources)
		prompts.add(g.AllowPrompts, g.DenyPrompts)
		limited = limited || g.AllowResources != nil || g.AllowPrompts != nil
	}
	if !limited && len(resources.deny)+len(prompts.deny) == 0 {
		return nil
	}
	return append(resources.targets(mcp.MethodReadResource), prompts.targets(mcp.MethodGetPrompt)...)
}

type itemPatterns struct{ allow, deny []string }

func (p *itemPatterns) add(allow, deny []string) {
	p.allow, p.deny = append(p.allow, allow...), append(p.deny, deny...)
}

func (p *itemPatterns) targets(method string) (all []Target) {
	distinct := func(lists ...[]string) []string {
		return slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
	}
	has := map[string]bool{}
	for _, pattern := range distinct(p.allow, p.deny, []string{"*"}) {
		has[pattern], all = true, append(all, ItemTarget(method, pattern))
	}
	limit, steps, denies := len(all)+maxOverlaps, maxOverlapSteps, distinct(p.deny)
	for _, allow := range distinct(p.allow) {
		for _, deny := range denies {
			if steps <= 0 {
				return all
			}
			for _, shared := range overlaps(allow, deny, &steps) {
				if !has[shared] && len(all) < limit {
					has[shared], all = true, append(all, Target{Name: method + " " + allow + " & " + deny, item: shared})
				}
			}
		}
	}
	return all
}

// overlaps returns patterns that between them match what both allow and deny do,
// until it has used up steps. Like the decision, it ignores the case of deny.
func overlaps(allow, deny string, steps *int) (found []string) {
	var walk func(done, a, d string)
	walk = func(done, a, d string) {
		*steps -= 1 + len(found)
		if *steps <= 0 {
			return
		}
		aStar, dStar := strings.HasPrefix(a, "*"), strings.HasPrefix(d, "*")
		switch {
		case a == "" && d == "":
			if !slices.ContainsFunc(found, func(wider string) bool { return model.Match(wider, done) }) {
				found = append(slices.DeleteFunc(found, func(narrower string) bool { return model.Match(done, narrower) }), done)
			}
		case aStar && dStar:
			done = strings.TrimSuffix(done, "*") + "*"
			walk(done, a[1:], d)
			walk(done, a, d[1:])
		case aStar:
			walk(done, a[1:], d)
			if d != "" {
				walk(done+d[:1], a, d[1:])
			}
		case dStar:
			walk(done, a, d[1:])
			if a != "" {
				walk(done+a[:1], a[1:], d)
			}
		case a != "" && d != "" && (a[0] == d[0] || a[0]|0x20 == d[0]|0x20 && 'a' <= a[0]|0x20 && a[0]|0x20 <= 'z'):
			walk(done+a[:1], a[1:], d[1:])
		}
	}
	walk("", allow, deny)
	return found
}
