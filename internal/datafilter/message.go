package datafilter

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/rule"
)

// Message filters one JSON-RPC message from a server: a result, an error, a
// notification or a request. After an error, which is safe to show, the message
// must not reach the client.
//
// The protocol's own members pass. Content is filtered by its type, and every
// other member as data, so that a field which a later revision adds is not a way out.
func Message(rules []*policy.DataRule, facts *rule.Call, message jsontext.Value) (jsontext.Value, error) {
	f := &filter{facts: facts, singles: map[*policy.DataRule]int{}}
	for _, r := range rules {
		if r.FiltersReplies() {
			f.rules = append(f.rules, r)
			f.strict = f.strict || r.Structural() && !r.AllowUnstructured
			f.sealed = f.sealed || (r.Structural() || len(r.Patterns) > 0) && !r.AllowUnstructured
			f.strip = f.strip || r.StripAttachments
		}
	}
	if f.rules == nil {
		return message, nil
	}
	if _, err := mcpwire.ParseObject(message); err != nil {
		return nil, errNotJSON
	}
	out, err := f.envelope(message, nil, 0)
	if err != nil || f.strict || f.hidden == nil {
		return out, err
	}
	// Prose passes, and may repeat what was hidden elsewhere: go again, knowing that.
	var pairs []string
	for _, value := range slices.SortedFunc(slices.Values(f.hidden), func(a, b string) int { return cmp.Compare(len(b), len(a)) }) {
		pairs = append(pairs, value, Masked)
	}
	f.echoes, f.singles = strings.NewReplacer(pairs...), map[*policy.DataRule]int{}
	return f.envelope(message, nil, 0)
}

// protocolKeys are members that carry no data, and that the exchange needs as they are.
var protocolKeys = []string{
	"jsonrpc", "id", "method", "code", "resultType", "isError", "role", "level", "mode", "nextCursor", "ttlMs", "cacheScope",
	"progressToken", "progress", "total", "requestId", "requestState", "elicitationId", "maxTokens",
	"taskId", "status", "createdAt", "lastUpdatedAt", "ttl", "pollInterval", "pollIntervalMs",
}

func (f *filter) envelope(v jsontext.Value, _ []string, depth int) (jsontext.Value, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	if v.Kind() == jsontext.KindBeginArray {
		return each(v, func(_ string, element jsontext.Value) (jsontext.Value, error) {
			return f.envelope(element, nil, depth+1)
		})
	}
	obj, err := mcpwire.ParseObject(v)
	if err != nil {
		return f.data(v, nil, depth)
	}
	asksPerson := obj.Has("requestedSchema") || obj.Has("mode")
	return each(v, func(name string, member jsontext.Value) (jsontext.Value, error) {
		scalar := member.Kind() != jsontext.KindBeginObject && member.Kind() != jsontext.KindBeginArray
		switch name {
		case "result", "error", "params", "task", "tasks", "messages", "completion":
			return f.envelope(member, nil, depth+1)
		case "inputRequests":
			return each(member, func(_ string, request jsontext.Value) (jsontext.Value, error) {
				return f.envelope(request, nil, depth+1)
			})
		case "content", "contents":
			return f.content(member, depth+1)
		case "structuredContent":
			clear(f.singles) // it repeats the rows in the content, and does not add to them
			defer clear(f.singles)
			return f.document(member)
		case "requestedSchema":
			return member, nil
		case "message", "statusMessage", "data", "values":
			if !asksPerson || name != "message" {
				return f.loose(member, depth+1)
			}
		}
		if scalar && slices.Contains(protocolKeys, name) {
			return member, nil
		}
		return f.field([]string{name}, member, depth+1, f.data)
	})
}

// loose filters what a server says beside its result: an error, a log line. It
// has no rows to filter, so under a policy on rows none of it passes.
func (f *filter) loose(v jsontext.Value, depth int) (jsontext.Value, error) {
	if v.Kind() == jsontext.KindString {
		return f.text(v)
	}
	if v.Kind() == jsontext.KindBeginArray && depth < maxDepth {
		return each(v, func(_ string, element jsontext.Value) (jsontext.Value, error) { return f.loose(element, depth+1) })
	}
	if slices.ContainsFunc(f.rules, func(r *policy.DataRule) bool { return r.Rows != "" }) {
		return quote(Withheld), nil
	}
	return f.data(v, nil, depth)
}

// text filters a string that is the whole of some content.
func (f *filter) text(v jsontext.Value) (jsontext.Value, error) {
	text := unquote(v)
	if inner, ok := embedded(text); ok {
		filtered, err := f.document(inner)
		if err != nil {
			return quote(Withheld), nil //nolint:nilerr // the rest of the reply can still be used
		}
		return restring(v, inner, filtered), nil
	}
	if f.strict && strings.TrimSpace(text) != "" {
		return quote(Withheld), nil
	}
	filtered := text
	if f.echoes != nil {
		filtered = f.echoes.Replace(filtered)
	}
	if filtered = f.redactPatterns(filtered); filtered != text {
		return quote(filtered), nil
	}
	return v, nil
}

// content filters a content block, a resource's contents, or a list of either.
func (f *filter) content(v jsontext.Value, depth int) (jsontext.Value, error) {
	switch {
	case depth > maxDepth:
		return nil, errTooDeep
	case v.Kind() == jsontext.KindBeginArray:
		return each(v, func(_ string, block jsontext.Value) (jsontext.Value, error) { return f.content(block, depth+1) })
	case v.Kind() != jsontext.KindBeginObject:
		return f.loose(v, depth)
	}
	block, _ := mcpwire.ParseObject(v)
	kind, _ := block.String("type")
	resource, _ := mcpwire.ParseObject(block.Get("resource"))
	binary := block.Get("data") != nil || block.Get("blob") != nil || resource.Get("blob") != nil
	if f.sealed && binary || f.strip && (binary || kind == "resource" || kind == "resource_link") {
		if kind == "" { // a resource's contents
			uri, _ := block.String("uri")
			return mcpwire.Object{{Name: "uri", Value: quote(f.redactPatterns(uri))}, {Name: "mimeType", Value: quote("text/plain")}, {Name: "text", Value: quote(Withheld)}}.Encode(), nil
		}
		return mcpwire.Object{{Name: "type", Value: quote("text")}, {Name: "text", Value: quote(Withheld)}}.Encode(), nil
	}
	return each(v, func(name string, member jsontext.Value) (jsontext.Value, error) {
		switch isString := member.Kind() == jsontext.KindString; {
		case name == "text":
			return f.loose(member, depth+1)
		case name == "resource" || name == "content":
			return f.content(member, depth+1)
		case isString && (name == "type" || name == "mimeType" || name == "data" || name == "blob"):
			return member, nil
		case isString && (name == "uri" || name == "name"):
			return f.data(member, nil, depth+1)
		}
		return f.field([]string{name}, member, depth+1, f.data)
	})
}
