package datafilter

import (
	"errors"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// A2AMessage is [Message] for an A2A peer's. Parts are filtered as MCP's content
// is, the protocol's own members pass, and every other member is data.
func A2AMessage(rules []*model.DataRule, facts *cedar.Call, message jsontext.Value) (jsontext.Value, error) {
	return run(rules, facts, message, (*filter).a2a)
}

// a2aKeys are members that carry no data, wherever the protocol defines an object.
var a2aKeys = []string{
	"jsonrpc", "id", "kind", "taskId", "contextId", "messageId", "artifactId", "role", "state", "timestamp", "final", "append", "lastChunk",
	"nextPageToken", "pageSize", "totalSize", "mediaType", "code",
}

// a2aObjects are the members that lead to parts.
var a2aObjects = []string{"result", "error", "task", "tasks", "message", "status", "statusUpdate", "artifact", "artifacts", "artifactUpdate", "history"}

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
		case v.Kind() == jsontext.KindBeginArray, rawjson.Resembled(name, a2aObjects) != "":
			return f.a2a(member, depth+1)
		}
		return f.other(name, member, depth+1)
	})
}

// a2aPart puts a note in the place of a part that policy strips, or cannot filter.
// An error would shut the caller out of the whole task, whose history has its own parts too.
func (f *filter) a2aPart(v jsontext.Value, depth int) (jsontext.Value, error) {
	part, err := rawjson.ParseObject(v)
	if err != nil {
		return f.loose(v, depth)
	}
	note := rawjson.Object{{Name: "text", Value: rawjson.Quote(Withheld)}}
	for _, tag := range []string{"kind", "type"} { // of older revisions
		if part.Has(tag) {
			note = note.With(tag, rawjson.Quote("text"))
		}
	}
	isFile := slices.ContainsFunc(part, func(m rawjson.Member) bool {
		return m.Value.Kind() != jsontext.KindNull && rawjson.Resembled(m.Name, []string{"raw", "url", "file"}) != ""
	})
	if isFile && (f.strip || f.sealed) {
		return note.Encode(), nil
	}
	filtered, err := each(v, func(name string, member jsontext.Value) (jsontext.Value, error) {
		switch {
		case member.Kind() == jsontext.KindNull, !isContainer(member) && (name == "raw" || name == "type" || slices.Contains(a2aKeys, name)):
			return member, nil
		case name == "text":
			return f.loose(member, depth+1)
		case name == "data" && member.Kind() == jsontext.KindString:
			return f.text(member)
		case name == "data":
			return f.document(member)
		}
		return f.other(name, member, depth+1)
	})
	if errors.Is(err, errNoRows) {
		return note.Encode(), nil
	}
	return filtered, err
}
