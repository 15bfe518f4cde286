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
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Limits on reading a server's tools.
const maxToolPages, maxSchemaDepth = 1000, 32

// version is the revision that a message names, as each request does from 2026-07-28 on.
func (m *message) version() string {
	version, _ := rawjson.At(m.body, "params", "_meta").String(mcp.MetaVersion)
	return version
}

// header is that of the POST which carries a message.
func (a *adapter) header(m *message, s *session) http.Header {
	header := s.header()
	if version := m.version(); mcp.IsStateless(version) && m.Method != "initialize" {
		header = http.Header{mcp.HeaderVersion: {version}}
	}
	header.Set("Accept", mcp.TypeJSON+", "+mcp.TypeSSE)
	header.Set("Content-Type", mcp.TypeJSON)
	if !mcp.IsStateless(header.Get(mcp.HeaderVersion)) || m.Method == "" {
		return header
	}
	header.Set(mcp.HeaderMethod, m.Method)
	if m.Name != "" {
		header.Set(mcp.HeaderName, mcp.Mirror(m.Name))
	}
	if m.Method == mcp.MethodCallTool {
		params, _ := a.tools.of(m.Name)
		for _, p := range params {
			if value, ok := primitive(rawjson.At(m.Arguments, p.within...), p.name); ok {
				header.Set(mcp.HeaderParamPrefix+p.header, mcp.Mirror(value))
			}
		}
	}
	return header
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

// learn reads a page of tools, and returns the cursor of the next.
func (t *toolHeaders) learn(reply jsontext.Value) (cursor string) {
	result := rawjson.At(reply, "result")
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
	cursor, _ = result.String("nextCursor")
	return cursor
}

// listTools reads the tools for a client that calls one without asking. Over
// stdio it has no reason to. A failure here shows in the call itself.
func (a *adapter) listTools(ctx context.Context, call *message) {
	params := rawjson.Object{{Name: "_meta", Value: rawjson.At(call.body, "params", "_meta").Without("progressToken").Encode()}}
	for range maxToolPages {
		m := ownRequest("tools/list", params.Encode())
		m.own = call.own
		o, err := a.exchange(ctx, m, a.header(m, new(session)), new(session))
		if err != nil {
			return
		}
		cursor := a.tools.learn(o.reply)
		if cursor == "" {
			break
		}
		params = params.With("cursor", rawjson.Quote(cursor))
	}
	a.tools.mu.Lock()
	defer a.tools.mu.Unlock()
	a.tools.listed = true
}

// requestStateless sends a request of 2026-07-28 or later, whose headers mirror its body.
func (a *adapter) requestStateless(ctx context.Context, m *message) (jsontext.Value, error) {
	scanned, _ := mcp.Scan(m.body, maxDepth) // the gateway says what is wrong with it
	m.Name, m.Arguments = scanned.Name, scanned.Arguments
	s, isCall := &session{version: m.version()}, m.Method == mcp.MethodCallTool
	a.mu.Lock()
	if a.session.hello == nil {
		a.session = s // for notifications, which name no revision
	}
	a.mu.Unlock()
	if _, known := a.tools.of(m.Name); isCall && !known {
		a.listTools(ctx, m)
	}
	header := a.header(m, s)
	o, err := a.exchange(ctx, m, header, s)
	if isCall && o.status == http.StatusBadRequest && string(rawjson.At(o.reply, "error").Get("code")) == strconv.Itoa(mcp.CodeHeaderMismatch) {
		// The call was refused unread, perhaps because the tool has changed.
		a.listTools(ctx, m)
		if mended := a.header(m, s); !maps.EqualFunc(header, mended, slices.Equal) {
			o, err = a.exchange(ctx, m, mended, s)
		}
	}
	if m.Method == "tools/list" {
		a.tools.learn(o.reply)
	}
	return o.reply, err
}
