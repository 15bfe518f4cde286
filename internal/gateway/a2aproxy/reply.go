package a2aproxy

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/datafilter"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var (
	errNotRPC  = errors.New("it is not JSON-RPC; check the server's url")
	errForeign = errors.New("it is about a task or a context of someone else's")
)

// filter returns one message from the peer as the caller may see it.
func (x *exchange) filter(ctx context.Context, data []byte) ([]byte, error) {
	message, err := rawjson.ParseObject(data)
	if err != nil || message.Unambiguous("result", "error") != nil || message.Get("result") == nil && !message.Has("error") {
		return nil, errNotRPC
	}
	ending, result := audit.OK, rawjson.At(message.Get("result"))
	switch {
	case message.Has("error"):
		ending, data = audit.RPCError, x.Permit.Target.Redact(message.Without("result").Encode())
	case x.Call.Tool == "GetExtendedAgentCard":
		x.Ending = ending
		return message.With("result", x.rewriteCard(result)).Encode(), nil
	case x.Call.Tool == "ListTasks":
		data = message.With("result", x.ownTasks(ctx, message.Get("result"))).Encode()
	case x.Call.Tool == model.A2ASend || x.Call.Tool == "SendStreamingMessage":
		if err := x.recordOwnership(ctx, result); err != nil {
			return nil, err
		}
	}
	data, err = x.Permit.FilterData(datafilter.A2AMessage, data, true)
	if err == nil {
		x.Ending = ending
	}
	return data, err
}

// recordOwnership records the task and context of an answer as the caller's, before it can ask about them.
func (x *exchange) recordOwnership(ctx context.Context, result rawjson.Object) error {
	var ids []string
	note := func(object rawjson.Object, isTask bool) {
		for _, m := range object {
			id, _ := object.String(m.Name)
			switch name := rawjson.Resembled(m.Name, []string{"id", "taskId", "contextId", "sessionId"}); {
			case id == "" || name == "":
			case name == "taskId" || name == "id" && isTask:
				ids = append(ids, taskID(id))
			case name != "id":
				ids = append(ids, contextID(id))
			}
		}
	}
	note(result, true) // older revisions have no wrapper
	for _, m := range result {
		if wrapper := rawjson.Resembled(m.Name, []string{"task", "message", "statusUpdate", "artifactUpdate"}); wrapper != "" {
			note(rawjson.At(m.Value), wrapper == "task")
		}
	}
	ids = slices.DeleteFunc(ids, func(id string) bool { return x.own[id] })
	if len(ids) == 0 {
		return nil
	}
	switch owned, err := x.Permit.Adopt(ctx, ids...); {
	case err != nil:
		x.Log().Error("cannot record a task's owner", "error", err)
		return errors.New("it starts a task, and the gateway cannot record whose")
	case !owned:
		return errForeign
	}
	for _, id := range ids {
		x.own[id] = true
	}
	return nil
}

// ownTasks leaves only the caller's tasks in a list. It keeps the token of the next
// page, even where this one ends up empty.
func (x *exchange) ownTasks(ctx context.Context, raw jsontext.Value) jsontext.Value {
	result, list := rawjson.At(raw), raw
	if raw.Kind() != jsontext.KindBeginArray {
		list = result.Get("tasks")
	}
	tasks, _ := rawjson.ParseArray(list)
	tasks = slices.DeleteFunc(tasks, func(task jsontext.Value) bool {
		id, ok := rawjson.At(task).String("id")
		return !ok || rawjson.At(task).Unambiguous("id") != nil || !x.Permit.SeesTask(ctx, taskID(id))
	})
	list = rawjson.EncodeArray(tasks)
	if raw.Kind() == jsontext.KindBeginArray {
		return list
	}
	// The peer's total would count everyone's.
	kept := slices.DeleteFunc(result, func(m rawjson.Member) bool {
		return rawjson.Resembled(m.Name, []string{"nextPageToken", "pageSize"}) == ""
	})
	return kept.With("tasks", list).With("totalSize", jsontext.Value(strconv.Itoa(len(tasks)))).Encode()
}
