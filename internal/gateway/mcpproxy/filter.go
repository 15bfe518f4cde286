package mcpproxy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// messageKind is what a message from a server turned out to be.
type messageKind int

const (
	unreadable messageKind = iota
	answer
	oddAnswer     // unreadable here, but perhaps an answer to a more lenient client
	serverRequest // one that may keep the server waiting for a person or a model
	notification
)

// filtered is a message from a server as the client may see it.
type filtered struct {
	kind messageKind
	// data is the very bytes that came in, unless policy changed something. It
	// is nil for a message that is dropped.
	data []byte
	// ending is set for an answer.
	ending audit.Ending
}

var (
	errUnreadable = errors.New("it is not one JSON-RPC message, so it cannot be filtered")
	errStray      = errors.New("it answers another request, so it cannot be filtered")
	errCutShort   = errors.New("it was cut short" + relay.MayHaveRun)
)

// filter applies policy to one message from the server. After an error, the
// message must not reach the client.
func (x *exchange) filter(ctx context.Context, data []byte) (filtered, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return filtered{data: data}, nil
	}
	reply, err := x.filterMessage(ctx, data)
	if reply.kind == answer && x.ticket != "" && x.isAwaited(rawjson.At(data)) {
		x.sawAnswer()
	}
	if err == nil && reply.data != nil {
		reply.data, err = x.Permit.FilterData(reply.data, reply.kind == answer)
	}
	if err == nil && reply.ending != "" {
		x.Ending = reply.ending
	}
	return reply, err
}

func (x *exchange) filterMessage(ctx context.Context, data []byte) (filtered, error) {
	message, err := rawjson.ParseObject(data)
	if err == nil {
		err = message.Unambiguous("method", "result")
	}
	hasResult, method := message.Has("result"), ""
	if err == nil && !hasResult {
		method, _ = message.String("method")
	}
	switch {
	case err == nil && hasResult && x.confined() && !x.isAwaited(message):
		return filtered{kind: answer}, errStray
	case err == nil && hasResult:
		reply := filtered{kind: answer, data: data, ending: audit.OK}
		parsed := rawjson.Split(message.Get("result"))
		if string(parsed.Get("isError")) == "true" {
			reply.ending = audit.ToolError
		}
		result, err := x.filterResult(ctx, parsed)
		if result != nil {
			reply.data = message.With("result", result).Encode()
		}
		return reply, err
	case err == nil && message.Has("error"):
		return filtered{kind: answer, data: x.Permit.Target.Redact(data), ending: audit.RPCError}, nil
	case method != "" && method != "ping" && message.Has("id"):
		return filtered{kind: serverRequest, data: data}, x.noteQuestion(ctx, message)
	case method != "" && x.showsNotification(ctx, method, message):
		return filtered{kind: notification, data: data}, nil
	case method != "":
		return filtered{kind: notification}, nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		return filtered{}, errCutShort
	case listKeys[x.Permit.Origin().Method] != "" || bytes.Contains(data, []byte(`"tools"`)):
		return filtered{}, errUnreadable
	case bytes.Contains(data, []byte(`"jsonrpc"`)):
		// Some servers write what is not quite JSON, such as NaN, and some clients read it.
		return filtered{kind: oddAnswer, data: data, ending: audit.OK}, nil
	}
	return filtered{data: data}, nil
}

// showsNotification drops news of what the caller has lost access to since it
// subscribed, or never owned.
func (x *exchange) showsNotification(ctx context.Context, method string, message rawjson.Object) bool {
	switch method {
	case "notifications/tools/list_changed":
		x.Permit.SawToolsChange()
	case "notifications/resources/updated":
		uri, _ := rawjson.Split(message.Get("params")).String("uri")
		return x.Permit.View().MayRead(mcp.MethodReadResource, uri)
	case "notifications/tasks", "notifications/tasks/status":
		id, _ := rawjson.Split(message.Get("params")).String("taskId")
		if asked := strings.HasPrefix(x.msg.Method, "tasks/") && id == x.msg.Name; !asked && x.confined() && x.Permit.Target.Acts(x.Permit.Origin().Method) {
			// Another call's task would be filtered as this call is.
			return x.msg.Method == mcp.MethodCallTool && x.Permit.TaskIsNew(ctx, id)
		}
		// A task can report on the stream that starts it, before its id is known here.
		return x.Permit.SeesTask(ctx, id) || x.msg.Method == mcp.MethodCallTool && x.Permit.TaskIsNew(ctx, id)
	}
	return true
}

// filterResult returns a result as the caller may see it, or nil if unchanged.
//
// Lists are known by their shape as well as by the request. Some servers route
// an answer by its id alone, so a client that gives two requests one id could
// have a list delivered as the answer to a ping.
func (x *exchange) filterResult(ctx context.Context, result rawjson.Object) (jsontext.Value, error) {
	asked := listKeys[x.Permit.Origin().Method]
	if asked != "" && result.Get(asked) == nil {
		return nil, fmt.Errorf("the list has no %q", asked)
	}
	if result.Is("resultType", "input_required") {
		x.Permit.DidNotRun(ctx)
	}
	if err := x.noteTask(ctx, result); err != nil {
		return nil, err
	}
	if x.Permit.Origin().Method == mcp.MethodReadResource && result.Has("contents") {
		return x.filterContents(result), nil
	}
	if asked == "" && (result.Has("content") || result.Has("contents")) {
		return nil, nil
	}
	changed := false
	for _, key := range listNames {
		if key != asked && result.Get(key).Kind() != jsontext.KindBeginArray {
			continue
		}
		if err := result.Unambiguous(key, "cacheScope", "ttlMs"); err != nil {
			return nil, err
		}
		list, err := x.filterList(ctx, key, result)
		if err != nil {
			return nil, err
		}
		if list != nil {
			result, changed = x.markPrivate(result.With(key, list)), true
		}
	}
	if !changed {
		return nil, nil
	}
	return result.Encode(), nil
}

// noteTask records the owner of a task that a result announces, before the
// client can ask about it. Only a tool call starts one: other results may
// mention, or merely echo, the id of someone else's.
func (x *exchange) noteTask(ctx context.Context, result rawjson.Object) error {
	if x.Permit.Origin().Method != mcp.MethodCallTool {
		return nil
	}
	task := result // as in the tasks extension of 2026-07-28
	if !result.Is("resultType", "task") {
		if !result.Has("task") {
			return nil
		}
		task = rawjson.Split(result.Get("task")) // as in 2025-11-25
	}
	id, ok := task.String("taskId")
	if !ok || slices.Contains(x.msg.Tasks, id) {
		return nil
	}
	if err := x.Permit.StartedTask(ctx, id); err != nil {
		x.Log().Error("cannot record a task's owner", "error", err)
		return errors.New("it starts a task, and the gateway cannot record whose")
	}
	return nil
}
