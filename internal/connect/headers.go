package connect

import (
	"context"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// maxSchemaDepth limits the search of a tool's schema for x-mcp-header.
const maxSchemaDepth = 32

// version is the revision that a message names, as each request does from 2026-07-28 on.
func (m *message) version() string {
	version, _ := rawjson.At(m.body, "params", "_meta").String(mcp.MetaVersion)
	return version
}

// primitive is the text of a string, a boolean, or an integer that JavaScript can hold.
func primitive(holder rawjson.Object, name string) (string, bool) {
	switch value := holder.Get(name); value.Kind() {
	case jsontext.KindTrue, jsontext.KindFalse:
		return string(value), true
	case jsontext.KindNumber:
		n, err := strconv.ParseFloat(string(value), 64)
		return strconv.FormatInt(int64(n), 10), err == nil && n == math.Trunc(n) && math.Abs(n) < 1<<53
	default:
		return holder.String(name)
	}
}

// headerParam is an argument that its schema marks with x-mcp-header.
type headerParam struct {
	within       []string
	name, header string
}

func headerParams(schema rawjson.Object, within []string) (found []headerParam) {
	for _, property := range rawjson.At(schema.Get("properties")) {
		inner := rawjson.At(property.Value)
		if header, _ := inner.String("x-mcp-header"); httpguts.ValidHeaderFieldName(header) {
			found = append(found, headerParam{within, property.Name, header})
		}
		if len(within) < maxSchemaDepth {
			found = append(found, headerParams(inner, append(slices.Clip(within), property.Name))...)
		}
	}
	return found
}

// toolHeaders knows, from the lists that pass, which arguments go into headers.
type toolHeaders struct {
	mu     sync.Mutex
	params map[string][]headerParam
	// listed is set once the whole list has been read.
	listed bool
}

func (t *toolHeaders) of(tool string) (params []headerParam, known bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	params, known = t.params[tool]
	return params, known || t.listed
}

// headersFor returns the Mcp-Param-* headers of a call.
func (t *toolHeaders) headersFor(call *message) http.Header {
	header := http.Header{}
	params, _ := t.of(call.Name)
	for _, p := range params {
		if value, ok := primitive(rawjson.At(call.Arguments, p.within...), p.name); ok {
			header.Set(mcp.HeaderParamPrefix+p.header, mcp.Mirror(value))
		}
	}
	return header
}

// learn reads a page of tools.
func (t *toolHeaders) learn(result rawjson.Object) {
	tools, _ := rawjson.ParseArray(result.Get("tools")) // an error has none
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.params == nil || len(t.params) > 2*model.MaxTools {
		t.params, t.listed = map[string][]headerParam{}, false
	}
	for _, tool := range tools {
		name, _ := rawjson.At(tool).String("name")
		t.params[name] = headerParams(rawjson.At(tool, "inputSchema"), nil)
	}
}

// listTools reads the tools for a client that calls one without asking. Over
// stdio it has no reason to. A failure here shows in the call itself.
func (a *adapter) listTools(ctx context.Context, call *message, s *session) {
	meta := rawjson.At(call.body, "params", "_meta")
	server := a.client(s.Session, !call.internal, mcpclient.Options{Info: meta.Get(mcp.MetaClient), Capabilities: meta.Get(mcp.MetaCapabilities)})
	reply, err := server.List(ctx, "tools/list", func(result rawjson.Object) error {
		a.tools.learn(result)
		return nil
	}, func(m mcpclient.Message) { a.forward(m, s) })
	if err != nil && !reply.Answered() {
		return // the next call tries again
	}
	a.tools.mu.Lock()
	defer a.tools.mu.Unlock()
	a.tools.listed = true
}

// requestStateless sends a request of 2026-07-28 or later, whose headers mirror its body.
func (a *adapter) requestStateless(ctx context.Context, m *message) (*mcpclient.Reply, error) {
	scanned, _ := mcp.Scan(m.body, maxDepth) // the gateway says what is wrong with it
	m.Name, m.Arguments = scanned.Name, scanned.Arguments
	s := &session{Session: mcpclient.Session{Version: m.version()}}
	a.mu.Lock()
	if a.session.initParams == nil {
		a.session = s // for notifications, which name no revision
	}
	a.mu.Unlock()
	if m.Method == mcp.MethodCallTool {
		return a.callStateless(ctx, m, s)
	}
	reply, err := a.exchange(ctx, m, s)
	if m.Method == "tools/list" {
		a.tools.learn(reply.Result())
	}
	return reply, err
}

func (a *adapter) callStateless(ctx context.Context, m *message, s *session) (*mcpclient.Reply, error) {
	if _, known := a.tools.of(m.Name); !known {
		a.listTools(ctx, m, s)
	}
	m.paramHeaders = a.tools.headersFor(m)
	reply, err := a.exchange(ctx, m, s)
	if reply.Status != http.StatusBadRequest || reply.ErrorCode() != mcp.CodeHeaderMismatch {
		return reply, err
	}
	// The call was refused unread, perhaps because the tool has changed.
	a.listTools(ctx, m, s)
	current := a.tools.headersFor(m)
	if maps.EqualFunc(m.paramHeaders, current, slices.Equal) {
		return reply, err
	}
	m.paramHeaders = current
	return a.exchange(ctx, m, s)
}
