package bundle

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// outgoing is one HTTP request to a member.
type outgoing struct {
	// httpMethod is POST if it is empty.
	httpMethod string
	header     http.Header
	body       []byte
	// id is that of the request whose answer is awaited, if any.
	id jsontext.Value
	// hear is given the member's notifications and requests, and nil as a sign of life.
	hear func(rawjson.Object)
}

// reply is what came back for an [outgoing], after policy has filtered it.
type reply struct {
	mcpproxy.Sent
	status int
	header http.Header
	// At most one of result and failure is set.
	result  rawjson.Object
	failure jsontext.Value
	// lastEvent and retry are for taking up a stream that ended early.
	lastEvent string
	retry     time.Duration

	to outgoing
}

func refused(reason policy.Reason, sentence string) *reply {
	return &reply{Sent: mcpproxy.Sent{Refusal: &enforce.Refusal{Reason: reason, Message: sentence}}}
}

func (w *reply) answered() bool { return w.result != nil || w.failure != nil }

// reason is set in an error of the gateway's.
func (w *reply) reason() string {
	reason, _ := rawjson.At(w.failure, "data").String("reason")
	return reason
}

func (w *reply) code() int {
	code, _ := strconv.Atoi(string(rawjson.At(w.failure).Get("code")))
	return code
}

// Header implements [http.ResponseWriter].
func (w *reply) Header() http.Header { return w.header }

// WriteHeader implements [http.ResponseWriter].
func (w *reply) WriteHeader(status int) {
	if w.status = status; w.to.httpMethod == http.MethodGet && w.isStream() && w.to.hear != nil {
		w.to.hear(nil)
	}
}

func (w *reply) isStream() bool { return w.header.Get("Content-Type") == mcp.TypeSSE }

// Write takes one whole body or event, which is how package relay writes.
func (w *reply) Write(data []byte) (int, error) {
	if !w.isStream() {
		w.take(bytes.Clone(data))
		return len(data), nil
	}
	event, err := mcp.NewEventReader(bytes.NewReader(data), len(data)).Next()
	if ms, bad := strconv.ParseUint(event.Retry, 10, 16); bad == nil {
		w.retry = time.Duration(ms) * time.Millisecond
	}
	if w.lastEvent = cmp.Or(event.ID, w.lastEvent); err == nil && event.IsMessage() {
		w.take(event.Data)
	} else if w.to.hear != nil {
		w.to.hear(nil)
	}
	return len(data), nil
}

var errAnswered = errors.New("the request has its answer")

// FlushError ends a stream that has brought its answer. Not every server does.
func (w *reply) FlushError() error {
	if w.answered() {
		return errAnswered
	}
	return nil
}

func (w *reply) take(data []byte) {
	message, err := rawjson.ParseObject(data)
	awaited := w.to.id != nil && bytes.Equal(message.Get("id"), w.to.id)
	switch {
	case err != nil || w.answered():
	case message.Has("result"):
		if result, err := rawjson.ParseObject(message.Get("result")); err == nil && awaited {
			w.result = result
		}
	case message.Get("error").Kind() == jsontext.KindBeginObject:
		if awaited || !w.isStream() {
			w.failure = message.Get("error")
		}
	case message.Has("method") && w.to.hear != nil:
		w.to.hear(message)
	}
}

func (r *request) exchange(ctx context.Context, part *session.Session, l *link, out outgoing) *reply {
	header := http.Header{"Accept": {mcp.TypeJSON + ", " + mcp.TypeSSE}, "Content-Type": {mcp.TypeJSON}}
	for name, value := range map[string]string{mcp.HeaderVersion: l.Version, mcp.HeaderSession: l.Session} {
		if value != "" {
			header.Set(name, value)
		}
	}
	maps.Copy(header, out.header)
	w := &reply{header: http.Header{}, to: out}
	w.Sent = r.Send(ctx, w, part, cmp.Or(out.httpMethod, http.MethodPost), header, out.body)
	return w
}

// ask sends a request in the member's revision, and waits for its answer. Its id
// is random, since clients with no transport session share the member's.
func (r *request) ask(ctx context.Context, part *session.Session, l *link, method string, params rawjson.Object, hear func(rawjson.Object)) *reply {
	out := outgoing{id: rawjson.Quote(rand.Text()), header: http.Header{}, hear: hear}
	if params = without(params, "task"); !l.stateless() || !r.Stateless() {
		params = without(params, "inputResponses", "requestState")
	}
	if l.stateless() {
		params = withMeta(params, member(mcp.MetaVersion, rawjson.Quote(l.Version)), member(mcp.MetaClient, clientInfo), member(mcp.MetaCapabilities, r.capabilitiesFor(l)))
		out.header.Set(mcp.HeaderMethod, method)
		if key := map[string]string{mcp.MethodCallTool: "name", mcp.MethodGetPrompt: "name", mcp.MethodReadResource: "uri"}[method]; key != "" {
			name, _ := params.String(key)
			out.header.Set(mcp.HeaderName, mcp.Mirror(name))
		}
	} else {
		params = withMeta(params)
	}
	out.body = envelope(member("id", out.id), member("method", rawjson.Quote(method)), member("params", params.Encode()))
	got := r.exchange(ctx, part, l, out)
	if !l.stateless() {
		got = r.resume(ctx, part, l, got)
	}
	if ctx.Err() != nil && !got.answered() && l.Session != "" {
		go r.cancelAt(part, l, out.id) // in a transport session, hanging up does not
	}
	return got
}

// resume follows a member that ends a stream early, to be polled for the rest.
func (r *request) resume(ctx context.Context, part *session.Session, l *link, got *reply) *reply {
	for deadline := time.Now().Add(r.Limits().Silence); !got.answered() && got.lastEvent != "" && time.Now().Before(deadline); {
		if !delay.For(ctx, max(got.retry, 100*time.Millisecond)) {
			break
		}
		next := r.exchange(ctx, part, l, outgoing{httpMethod: http.MethodGet, header: http.Header{mcp.HeaderLastEventID: {got.lastEvent}}, id: got.to.id, hear: got.to.hear})
		if next.Refusal != nil {
			next.Refusal.Message += " The call was under way, and may have run."
			return next
		} else if !next.isStream() {
			break // and not as a lost session, on which the call would be sent again
		}
		if next.lastEvent != "" {
			deadline = time.Now().Add(r.Limits().Silence)
		}
		next.header, next.lastEvent, next.retry = got.header, cmp.Or(next.lastEvent, got.lastEvent), cmp.Or(next.retry, got.retry)
		got = next
	}
	return got
}
