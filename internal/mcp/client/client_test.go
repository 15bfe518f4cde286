package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

const limit = 1 << 12

var errNetwork = errors.New("the network failed")

// script is a transport that gives one canned reply to each request. A reply is
// "STATUS BODY", or "down". A body is a stream unless it is empty or starts with { or <.
type script struct {
	replies []string
	sent    []*client.Request
}

func (s *script) Send(_ context.Context, req *client.Request, reply *client.Reply) error {
	next := s.replies[min(len(s.sent), len(s.replies)-1)]
	s.sent = append(s.sent, req)
	if next == "down" {
		return errNetwork
	}
	code, body, _ := strings.Cut(next, " ")
	status, _ := strconv.Atoi(code)
	header := http.Header{"Content-Type": {mcp.TypeJSON}}
	if body != "" && !strings.ContainsAny(body[:1], "{<") {
		header.Set("Content-Type", "Text/Event-Stream; charset=utf-8")
	}
	if strings.Contains(body, "protocolVersion") {
		header.Set(mcp.HeaderSession, "s1")
	}
	return reply.ReadHTTP(&http.Response{StatusCode: status, Header: header, Body: io.NopCloser(strings.NewReader(body)), ContentLength: -1}, limit)
}

// methods names what was sent, by its JSON-RPC method if it has one.
func (s *script) methods() string {
	var names []string
	for _, req := range s.sent {
		name, ok := rawjson.At(req.Body).String("method")
		if !ok {
			name = req.HTTPMethod
		}
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

func withID(id string) client.Options {
	return client.Options{NewID: func() jsontext.Value { return jsontext.Value(id) }}
}

func TestWhichMessageIsTheResponse(t *testing.T) {
	for _, tc := range []struct {
		name, id, message string
		onStream, asBody  bool
		result            bool
		code              int
	}{
		{"same id", `7`, `{"jsonrpc":"2.0","id":7,"result":{}}`, true, true, true, 0},
		{"escaped id", `"a"`, `{"id":"\u0061","result":{}}`, true, true, true, 0},
		{"id as a float", `7`, `{"id":7.0,"result":{}}`, true, true, true, 0},
		{"id as a string", `7`, `{"id":"7","result":{}}`, true, true, true, 0},
		{"rounded id", `9007199254740993`, `{"id":9007199254740992,"result":{}}`, true, true, true, 0},
		{"string id as a number", `"7"`, `{"id":7,"result":{}}`, false, true, true, 0},
		{"another id", `7`, `{"id":8,"result":{}}`, false, true, true, 0},
		{"error with another id", `7`, `{"id":"server-error","error":{"code":-1}}`, false, true, false, -1},
		{"error with a null id", `7`, `{"id":null,"error":{"code":-32700}}`, true, true, false, -32700},
		{"error with no id", `7`, `{"error":{"code":-32600}}`, true, true, false, -32600},
		{"result beside a null error", `7`, `{"id":7,"result":{},"error":null}`, true, true, true, 0},
		{"result beside an error", `7`, `{"id":7,"result":{},"error":{"code":1}}`, true, true, true, 0},
		{"error beside a null result", `7`, `{"id":7,"result":null,"error":{"code":1}}`, true, true, false, 1},
		{"result that repeats the method", `7`, `{"id":7,"method":"ping","result":{}}`, true, true, true, 0},
		{"null result", `7`, `{"id":7,"result":null}`, true, true, false, 0},
		{"error as text", `7`, `{"id":7,"error":"no"}`, true, true, false, 0},
		{"server's request with the same id", `7`, `{"id":7,"method":"ping"}`, false, false, false, 0},
		{"server's request with a null result", `7`, `{"id":7,"method":"ping","result":null}`, false, false, false, 0},
		{"notification", `7`, `{"method":"notifications/progress"}`, false, false, false, 0},
		{"OAuth error", `7`, `{"error":"invalid_token"}`, false, false, false, 0},
		{"cut short", `7`, `{"id":7,"result":{},`, false, false, false, 0},
	} {
		for form, want := range map[string]bool{"200 data: ": tc.onStream, "200 ": tc.asBody} {
			t.Run(tc.name+"/"+form, func(t *testing.T) {
				c := client.New(&script{replies: []string{form + tc.message}}, client.Session{}, withID(tc.id))
				reply, err := c.Call(t.Context(), "ping", nil, nil)
				if err != nil || reply.Answered() != want {
					t.Fatalf("answered: %v, %v; want %v", reply.Answered(), err, want)
				}
				if want && ((reply.Result() != nil) != tc.result || reply.ErrorCode() != tc.code) {
					t.Errorf("got result %v and code %d", reply.Result(), reply.ErrorCode())
				}
			})
		}
	}
}

func TestStream(t *testing.T) {
	stream := "200 " + strings.Join([]string{
		": comment", "id: e1\ndata:", "event: ping\ndata: {\"id\":1,\"result\":{}}", `data: {"method":"n"}`, `data: {"id":1,"method":"ping"}`,
		`data: {"id":2,"result":{}}`, "data: junk", `data: {"id":1,"result":{"n":1.50}}`, `data: {"method":"late"}`,
	}, "\n\n")
	var kinds []client.Kind
	c := client.New(&script{replies: []string{stream}}, client.Session{}, withID("1"))
	reply, err := c.Call(t.Context(), "ping", nil, func(m client.Message) { kinds = append(kinds, m.Kind) })
	want := []client.Kind{client.KindKeepAlive, client.KindKeepAlive, client.KindKeepAlive, client.KindNotification, client.KindRequest, client.KindResponse, client.KindInvalid}
	if err != nil || !slices.Equal(kinds, want) || string(reply.Result().Get("n")) != "1.50" {
		t.Errorf("got %v, then %s, %v", kinds, reply.Response.Raw, err)
	}
	if reply, _ := c.Listen(t.Context(), "", nil); reply.Answered() || reply.LastEventID != "e1" {
		t.Errorf("a stream that owes no response gave %+v", reply)
	}
}

func TestRequestInEachRevision(t *testing.T) {
	params := rawjson.At([]byte(`{"name":"é","_meta":{"progressToken":1,"io.modelcontextprotocol/clientCapabilities":{"roots":{}}}}`))
	for _, tc := range []struct {
		session       client.Session
		meta, headers string
	}{
		{client.Session{Version: "2025-06-18", ID: "s"}, `{"progressToken":1}`, "2025-06-18|s||"},
		{
			client.Session{Version: mcp.StatelessRevision},
			`{"progressToken":1,"` + mcp.MetaVersion + `":"2026-07-28","` + mcp.MetaCapabilities + `":{},"` + mcp.MetaClient + `":{"name":"mcpgate","version":"1"}}`,
			"2026-07-28||tools/call|=?base64?w6k=?=",
		},
	} {
		t.Run(tc.session.Version, func(t *testing.T) {
			s := &script{replies: []string{"202"}}
			if _, err := client.New(s, tc.session, client.Options{}).Call(t.Context(), "tools/call", params, nil); err != nil {
				t.Fatal(err)
			}
			h := s.sent[0].Header
			headers := strings.Join([]string{h.Get(mcp.HeaderVersion), h.Get(mcp.HeaderSession), h.Get(mcp.HeaderMethod), h.Get(mcp.HeaderName)}, "|")
			if meta := rawjson.At(s.sent[0].Body, "params").Get("_meta"); string(meta) != tc.meta || headers != tc.headers {
				t.Errorf("got %s with %s", meta, headers)
			}
		})
	}
}

func TestHandshake(t *testing.T) {
	const (
		old, stateless = "2025-06-18", mcp.StatelessRevision
		initialized    = `200 {"result":{"protocolVersion":"2024-11-05"}}`
		discovered     = `200 {"result":{"supportedVersions":["2026-07-28"]}}`
		unknown        = `200 {"error":{"code":-32601}}`
		both           = "initialize notifications/initialized"
	)
	for _, tc := range []struct {
		name, preferred string
		replies         []string
		sent, version   string
		status          int
		err             error
	}{
		{"older revision", old, []string{initialized, "202"}, both, "2024-11-05", 200, nil},
		{"notification is lost", old, []string{initialized, "down"}, both, "2024-11-05", 200, nil},
		{"only stateless", old, []string{"400", discovered}, "initialize server/discover", stateless, 200, nil},
		{"initialize names a stateless revision", old, []string{`200 {"result":{"protocolVersion":"2026-07-28"}}`, "204", discovered}, "initialize DELETE server/discover", stateless, 200, nil},
		{"stateless", stateless, []string{discovered}, "server/discover", stateless, 200, nil},
		{"discover is unknown", stateless, []string{unknown, initialized}, "server/discover " + both, "2024-11-05", 200, nil},
		{"discover crashes", stateless, []string{"500 <h1>", initialized}, "server/discover " + both, "2024-11-05", 200, nil},
		{"discover lacks the revision", stateless, []string{`200 {"result":{"supportedVersions":["2025-11-25"]}}`, initialized}, "server/discover " + both, "2024-11-05", 200, nil},
		{"needs a token", old, []string{"401"}, "initialize", "", 401, client.ErrHandshake},
		{"needs a token for the second", old, []string{"400", "401"}, "initialize server/discover", "", 401, client.ErrHandshake},
		{"rate limit", stateless, []string{"429"}, "server/discover", "", 429, client.ErrHandshake},
		{"down", old, []string{"down"}, "initialize", "", 0, errNetwork},
		{"neither", old, []string{"403", "400"}, "initialize server/discover", "", 403, client.ErrHandshake},
		{"neither, stateless first", stateless, []string{"400", "403"}, "server/discover initialize", "", 403, client.ErrHandshake},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s := &script{replies: tc.replies}
			c := client.New(s, client.Session{}, client.Options{Capabilities: jsontext.Value(`{"sampling":{}}`)})
			reply, err := c.Connect(t.Context(), tc.preferred)
			if !errors.Is(err, tc.err) || reply.Status != tc.status || s.methods() != tc.sent || err == nil && c.Session().Version != tc.version {
				t.Errorf("sent %q, and got %+v, HTTP %d, %v", s.methods(), c.Session(), reply.Status, err)
			}
			for i, req := range s.sent {
				if bytes.Contains(req.Body, []byte("sampling")) != (i == 0) {
					t.Errorf("only the preferred handshake has the capabilities, but request %d is %s", i, req.Body)
				}
			}
		})
	}
}

func TestResumption(t *testing.T) {
	const begun, answer = "200 id: e1\ndata:\n\n", `200 data: {"id":1,"result":{}}`
	once, retry := client.ResumePolicy{Timeout: time.Second}, client.ResumePolicy{Timeout: time.Second, Retry: true}
	for _, tc := range []struct {
		name, version string
		policy        client.ResumePolicy
		replies       []string
		gets          int
		answered      bool
		err           error
	}{
		{"polled", "", once, []string{begun, "200 : nothing yet", answer}, 2, true, nil},
		{"never answered", "", once, []string{begun}, 6, false, nil},
		{"a longer timeout", "", client.ResumePolicy{Timeout: 15 * time.Second}, []string{begun}, 8, false, nil},
		{"a new event starts the count again", "", once, []string{begun, begun, "200 id: e2\n\n"}, 8, false, nil},
		{"turned off", "", client.ResumePolicy{}, []string{begun, answer}, 0, false, nil},
		{"stateless", mcp.StatelessRevision, once, []string{begun, answer}, 0, false, nil},
		{"no event id", "", once, []string{"200 : bye", answer}, 0, false, nil},
		{"too large", "", retry, []string{begun + "data: " + strings.Repeat("x", limit+1), answer}, 0, false, mcp.ErrTooLarge},
		{"session lost", "", retry, []string{begun, `404 {"error":{"code":1}}`, answer}, 1, false, nil},
		{"down", "", once, []string{begun, "down", answer}, 1, false, errNetwork},
		{"down, with retries", "", retry, []string{begun, "down", "503", "409", answer}, 4, true, nil},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, options := &script{replies: tc.replies}, withID("1")
				options.Resume = tc.policy
				reply, err := client.New(s, client.Session{Version: tc.version, ID: "s"}, options).Call(t.Context(), "ping", nil, nil)
				if !errors.Is(err, tc.err) || reply.Answered() != tc.answered || reply.Status != 200 || s.methods() != "ping"+strings.Repeat(" GET", tc.gets) {
					t.Errorf("sent %q, and got %+v, %v", s.methods(), reply, err)
				}
				if tc.gets > 0 && (s.sent[1].Header.Get(mcp.HeaderLastEventID) != "e1" || s.sent[1].Header.Get(mcp.HeaderSession) != "s") {
					t.Errorf("resumed with %v", s.sent[1].Header)
				}
			})
		})
	}
}

func TestPaging(t *testing.T) {
	page := func(name, cursor string) string {
		return fmt.Sprintf(`200 {"result":{"tools":[{"name":%q}],"nextCursor":%s}}`, name, cursor)
	}
	for _, tc := range []struct {
		name, version string
		replies       []string
		pages, sent   int
		err           error
	}{
		{"null ends", "", []string{page("a", `"2"`), page("b", "null")}, 2, 2, nil},
		{"empty ends with sessions", mcp.SessionRevision, []string{page("a", `""`)}, 1, 1, nil},
		{"empty ends without them", mcp.StatelessRevision, []string{page("a", `""`)}, 1, 1, nil},
		{"a page is refused", "", []string{page("a", `"2"`), `200 {"error":{"code":1}}`}, 1, 2, client.ErrNoResult},
		{"down", "", []string{page("a", `"2"`), "down"}, 1, 2, errNetwork},
		{"endless", "", []string{page("a", `"2"`)}, client.MaxPages, client.MaxPages, client.ErrTooManyPages},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s, pages := &script{replies: tc.replies}, 0
			_, err := client.New(s, client.Session{Version: tc.version}, client.Options{}).List(t.Context(), "tools/list", func(rawjson.Object) error {
				pages++
				return nil
			}, nil)
			if !errors.Is(err, tc.err) || pages != tc.pages || len(s.sent) != tc.sent {
				t.Errorf("got %d pages for %d requests, %v", pages, len(s.sent), err)
			}
		})
	}
}

// overHTTP is the transport to a URL.
type overHTTP string

func (url overHTTP) Send(ctx context.Context, req *client.Request, reply *client.Reply) error {
	out, err := http.NewRequestWithContext(ctx, req.HTTPMethod, string(url), bytes.NewReader(req.Body))
	if err != nil {
		return err
	}
	out.Header = req.Header
	resp, err := http.DefaultClient.Do(out)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	return reply.ReadHTTP(resp, limit)
}

func TestWithTheSDK(t *testing.T) {
	for _, revision := range append([]string{mcp.StatelessRevision}, mcp.SessionRevisions...) {
		for _, preferred := range []string{mcp.StatelessRevision, mcp.SessionRevision} {
			for _, asJSON := range []bool{false, true} {
				t.Run(fmt.Sprintf("server %s, client %s, JSON %v", revision, preferred, asJSON), func(t *testing.T) {
					testWithTheSDK(t, revision, preferred, asJSON)
				})
			}
		}
	}
}

func testWithTheSDK(t *testing.T, revision, preferred string, asJSON bool) {
	server := sdk.NewServer(&sdk.Implementation{Name: "test"}, &sdk.ServerOptions{PageSize: 2, SupportedProtocolVersions: []string{revision}})
	options := &sdk.StreamableHTTPOptions{Stateless: mcp.IsStateless(revision), JSONResponse: asJSON}
	polled := revision == mcp.SessionRevision && !asJSON
	if polled {
		options.EventStore = sdk.NewMemoryEventStore(nil)
	}
	for i := range 5 {
		server.AddTool(&sdk.Tool{Name: fmt.Sprint("tool", i), InputSchema: map[string]any{"type": "object"}}, func(_ context.Context, req *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			if polled {
				req.Extra.CloseSSEStream(sdk.CloseSSEStreamArgs{RetryAfter: time.Millisecond})
			}
			return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: "ran " + req.Params.Name}}}, nil
		})
	}
	listener := httptest.NewServer(sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return server }, options))
	defer listener.Close()

	c := client.New(overHTTP(listener.URL), client.Session{}, client.Options{Resume: client.ResumePolicy{Timeout: time.Minute, Retry: true}})
	reply, err := c.Connect(t.Context(), preferred)
	if err != nil || c.Session().Version != revision || !rawjson.At(reply.Result().Get("capabilities")).Has("tools") {
		t.Fatalf("got %+v from %s, %v", c.Session(), reply.Response.Raw, err)
	}
	tools := 0
	_, err = c.List(t.Context(), "tools/list", func(result rawjson.Object) error {
		entries, err := rawjson.ParseArray(result.Get("tools"))
		tools += len(entries)
		return err
	}, nil)
	if err != nil || tools != 5 {
		t.Errorf("listed %d tools, %v", tools, err)
	}
	reply, err = c.Call(t.Context(), "tools/call", rawjson.At([]byte(`{"name":"tool3"}`)), nil)
	if err != nil || !bytes.Contains(reply.Result().Get("content"), []byte("ran tool3")) || reply.Resumed != polled {
		t.Errorf("the call gave %+v, %v", reply, err)
	}
	if reply, err = c.Call(t.Context(), "tools/call", rawjson.At([]byte(`{"name":"none"}`)), nil); err != nil || reply.ErrorCode() != mcp.CodeInvalidParams {
		t.Errorf("an unknown tool gave %s, %v", reply.Response.Raw, err)
	}
	c.Close(t.Context())
	if reply, _ = c.Call(t.Context(), "tools/list", nil, nil); (reply.Status == http.StatusNotFound) == c.Session().Stateless() {
		t.Errorf("after Close, got HTTP %d", reply.Status)
	}
}
