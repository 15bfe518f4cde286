package datafilter

import (
	"errors"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/rule"
)

// A2AMessage is [Message] for an A2A peer's. Parts are filtered as MCP's content
// is, the protocol's own members pass, and every other member is data.
func A2AMessage(rules []*policy.DataRule, facts *rule.Call, message jsontext.Value) (jsontext.Value, error) {
	return run(rules, facts, message, (*filter).a2a)
}

// a2aKeys are members that carry no data, wherever the protocol defines an object.
var a2aKeys = []string{
	"jsonrpc", "id", "kind", "taskId", "contextId", "messageId", "artifactId", "role", "state", "timestamp", "final", "append", "lastChunk",
	"nextPageToken", "pageSize", "totalSize", "mediaType", "code",
}

func (f *filter) a2a(v jsontext.Value, depth int) (jsontext.Value, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	if !isContainer(v) {
		return f.loose(v, depth)
	}
	return each(v, func(name string, member jsontext.Value) (jsontext.Value, error) {
		switch {
		case member.Kind() == jsontext.KindNull, !isContainer(member) && slices.Contains(a2aKeys, name):
			return member, nil
		case name == "parts" && member.Kind() == jsontext.KindBeginArray:
			return each(member, func(_ string, part jsontext.Value) (jsontext.Value, error) { return f.a2aPart(part, depth+2) })
		case v.Kind() == jsontext.KindBeginArray,
			slices.Contains([]string{"result", "error", "task", "tasks", "message", "status", "statusUpdate", "artifact", "artifacts", "artifactUpdate", "history"}, name):
			return f.a2a(member, depth+1)
		}
		return f.other(name, member, depth+1)
	})
}

// a2aPart drops a file that policy strips.
func (f *filter) a2aPart(v jsontext.Value, depth int) (jsontext.Value, error) {
	part, err := mcpwire.ParseObject(v)
	switch isFile := part.Has("raw") || part.Has("url") || part.Has("file"); {
	case err != nil:
		return f.loose(v, depth)
	case isFile && f.strip:
		return nil, nil
	case isFile && f.sealed:
		return nil, errors.New("it has a file, in which a data policy cannot look; an administrator can set strip_attachments or allow_unstructured")
	}
	return each(v, func(name string, member jsontext.Value) (jsontext.Value, error) {
		switch {
		case name == "raw", !isContainer(member) && slices.Contains(a2aKeys, name):
			return member, nil
		case name == "text" && member.Kind() == jsontext.KindString:
			return f.text(member)
		case name == "data":
			return f.structured(member)
		}
		return f.other(name, member, depth+1)
	})
}
