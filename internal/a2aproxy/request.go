package a2aproxy

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/jsonkey"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/relay"
)

// method is how one of A2A's is decided.
type method struct {
	// tool is its name in the current revision.
	tool string
	// task is the parameter that names a task of the caller's, if any.
	task string
}

var methods = map[string]method{
	"SendMessage":                      {policy.A2ASend, ""},
	"SendStreamingMessage":             {"SendStreamingMessage", ""},
	"GetTask":                          {"GetTask", "id"},
	"ListTasks":                        {"ListTasks", ""},
	"CancelTask":                       {"CancelTask", "id"},
	"SubscribeToTask":                  {"SubscribeToTask", "id"},
	"CreateTaskPushNotificationConfig": {policy.A2ACreatePush, "taskId"},
	"GetTaskPushNotificationConfig":    {"GetTaskPushNotificationConfig", "taskId"},
	"ListTaskPushNotificationConfigs":  {"ListTaskPushNotificationConfigs", "taskId"},
	"DeleteTaskPushNotificationConfig": {"DeleteTaskPushNotificationConfig", "taskId"},
	"GetExtendedAgentCard":             {"GetExtendedAgentCard", ""},

	// Revisions 0.2 and 0.3.
	"message/send":                        {policy.A2ASend, ""},
	"message/stream":                      {"SendStreamingMessage", ""},
	"tasks/get":                           {"GetTask", "id"},
	"tasks/list":                          {"ListTasks", ""},
	"tasks/cancel":                        {"CancelTask", "id"},
	"tasks/resubscribe":                   {"SubscribeToTask", "id"},
	"tasks/pushNotificationConfig/set":    {policy.A2ACreatePush, "taskId"},
	"tasks/pushNotificationConfig/get":    {"GetTaskPushNotificationConfig", "id"},
	"tasks/pushNotificationConfig/list":   {"ListTaskPushNotificationConfigs", "id"},
	"tasks/pushNotificationConfig/delete": {"DeleteTaskPushNotificationConfig", "id"},
	"agent/getAuthenticatedExtendedCard":  {"GetExtendedAgentCard", ""},

	// Revision 0.1, where the client chooses a task's id.
	"tasks/send":                 {policy.A2ASend, ""},
	"tasks/sendSubscribe":        {"SendStreamingMessage", ""},
	"tasks/pushNotification/set": {policy.A2ACreatePush, "id"},
	"tasks/pushNotification/get": {"GetTaskPushNotificationConfig", "id"},
}

// taskID and contextID keep the two kinds of id apart among those that a caller owns.
func taskID(id string) string    { return "task " + id }
func contextID(id string) string { return "context " + id }

// readRequest reads the body, and describes it in x.Call. If it cannot, it answers.
func (x *exchange) readRequest() bool {
	body, status, failure := x.ReadBody()
	if x.body = body; failure == nil {
		status, failure = http.StatusBadRequest, x.scan()
	}
	if failure != nil && x.id != nil {
		status = http.StatusOK
	}
	if failure != nil {
		x.Reject(status, failure, x.id)
	}
	return failure == nil
}

func (x *exchange) scan() *mcpwire.Error {
	msg, top, failure := mcpwire.ScanEnvelope(x.body, x.Limits.Depth)
	if x.id, x.Call.WireMethod = msg.ID, msg.Method; failure != nil {
		return failure
	}
	m, known := methods[msg.Method]
	if !known {
		failure = relay.Invalid(string(policy.MethodNotAllowed), "%q is not a method of A2A", msg.Method)
		failure.Code = mcpwire.CodeMethodNotFound
		return failure
	}
	x.Call.Action = enforce.Action{Method: policy.MethodCallTool, Tool: m.tool}
	x.Call.Arguments, x.Call.Endless = top.Get("params"), m.tool == "SubscribeToTask"
	if err := x.readParams(m, top.Get("params")); err != nil {
		failure = relay.Invalid(mcpwire.ReasonInvalid, "%v", err)
		failure.Code = mcpwire.CodeInvalidParams
	}
	return failure
}

// reader takes members by any spelling, since A2A's parsers accept task_id for taskId.
type reader struct{ err error }

// member fails on two spellings of one name: parsers differ on which counts.
func (r *reader) member(object jsontext.Value, name string) (value jsontext.Value) {
	if object == nil {
		return nil
	}
	members, err := mcpwire.ParseObject(object)
	if err != nil {
		r.err = errors.New("params, message and configuration must be objects")
	}
	found := 0
	for _, m := range members {
		if jsonkey.Resembled(m.Name, []string{name}) == "" {
			continue
		}
		if found++; found > 1 {
			r.err = fmt.Errorf("%q is given twice, in different spellings", name)
		} else if m.Value.Kind() != jsontext.KindNull {
			value = m.Value
		}
	}
	return value
}

// ids reads one id, or a list of them.
func (r *reader) ids(object jsontext.Value, name string, kind func(string) string) (ids []string) {
	value := r.member(object, name)
	if value == nil {
		return nil
	}
	if value.Kind() != jsontext.KindBeginArray {
		value = slices.Concat([]byte("["), value, []byte("]"))
	}
	if json.Unmarshal(value, &ids) != nil || len(ids) > mcpwire.MaxTaskIDs {
		r.err = fmt.Errorf("%q must hold at most %d ids, as strings", name, mcpwire.MaxTaskIDs)
	}
	ids = slices.DeleteFunc(ids, func(id string) bool { return id == "" })
	for i, id := range ids {
		ids[i] = kind(id)
	}
	return ids
}

func (x *exchange) readParams(m method, params jsontext.Value) error {
	r, call := new(reader), &x.Call
	if m.task != "" {
		// A peer could read a resource name of the gRPC form in place of the id.
		if call.Tasks = r.ids(params, m.task, taskID); len(call.Tasks) != 1 || r.member(params, "name") != nil || r.member(params, "parent") != nil {
			return cmp.Or(r.err, fmt.Errorf("%s needs the task's id as the parameter %q, and as no other", call.WireMethod, m.task))
		}
	}
	if m.task == "id" || m.task == "" {
		call.Tasks = append(call.Tasks, r.ids(params, "taskId", taskID)...)
	}
	if m.tool != policy.A2ASend && m.tool != "SendStreamingMessage" {
		return r.err
	}
	message, configuration := r.member(params, "message"), r.member(params, "configuration")
	if message == nil || r.member(params, "request") != nil {
		return cmp.Or(r.err, errors.New(`the message goes in the parameter "message"`))
	}
	call.Tasks = slices.Concat(call.Tasks, r.ids(message, "taskId", taskID), r.ids(message, "referenceTaskIds", taskID))
	call.Claims = slices.Concat(r.ids(message, "contextId", contextID), r.ids(params, "contextId", contextID), r.ids(params, "sessionId", contextID), r.ids(params, "id", taskID))
	for _, name := range []string{"taskPushNotificationConfig", "pushNotificationConfig", "pushNotification"} {
		if r.member(configuration, name) != nil || r.member(params, name) != nil {
			call.Items = []enforce.Action{{Method: policy.MethodCallTool, Tool: policy.A2ACreatePush}}
		}
	}
	return r.err
}
