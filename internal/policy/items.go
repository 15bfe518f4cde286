package policy

import (
	"net/url"
	"path"
	"slices"
	"strings"
)

// An item is the resource, by URI, or the prompt, by name, that a request is about.

// MethodGetPrompt stands for all use of a prompt.
const MethodGetPrompt = "prompts/get"

// itemPatterns returns the grant's limits on the items of a method.
func (g *Grant) itemPatterns(method string) (allow, deny []string) {
	switch method {
	case MethodReadResource, "resources/subscribe":
		return g.AllowResources, g.DenyResources
	case MethodGetPrompt:
		return g.AllowPrompts, g.DenyPrompts
	}
	return nil, nil
}

func itemReasons(method string) (notGranted, denied Reason) {
	if method == MethodGetPrompt {
		return PromptNotGranted, PromptDenied
	}
	return ResourceNotGranted, ResourceDenied
}

// decoded is a URI as the most forgiving server would read it.
func decoded(item string) string {
	for range 3 {
		if next, err := url.PathUnescape(item); err == nil {
			item = next
		}
	}
	return strings.ToLower(strings.TrimSpace(strings.ReplaceAll(item, `\`, "/")))
}

// evasive reports whether a URI could lead somewhere else than it seems to.
func evasive(item string) bool {
	plain := decoded(item)
	return strings.ContainsFunc(plain, func(r rune) bool { return r < ' ' }) || strings.Contains(plain, "%2") || strings.Contains(plain, "%5c") ||
		slices.ContainsFunc(strings.FieldsFunc(plain, func(r rune) bool { return strings.ContainsRune("/?#;:", r) }), func(segment string) bool { return segment == ".." })
}

// itemAllowed matches exactly, since an allowance must not stretch.
func itemAllowed(patterns []string, item string) bool {
	return patterns == nil || matchAny(patterns, item) && !evasive(item)
}

// itemDenied matches every spelling that a server might take for the same item.
func itemDenied(patterns []string, item string) bool {
	if len(patterns) == 0 {
		return false
	}
	plain := decoded(item)
	bare := plain[:strings.IndexAny(plain+"?", "?#")]
	return evasive(item) || slices.ContainsFunc(patterns, func(pattern string) bool {
		pattern = decoded(pattern)
		return Match(pattern, plain) || Match(path.Clean(pattern), path.Clean(bare))
	})
}
