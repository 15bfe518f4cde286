package connect

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

var anyObject = json.RawMessage(`{"type":"object"}`)

func TestProgressAndCancellation(t *testing.T) {
	for _, revision := range []string{oldRevision, mcp.StatelessRevision} {
		t.Run(revision, func(t *testing.T) {
			up := daemontest.StartUpstream(t, sample.Options{Stateless: revision != oldRevision})
			release, stopped := make(chan struct{}), make(chan struct{}, 2)
			up.MCP.AddTool(&sdk.Tool{Name: "get_report", InputSchema: anyObject}, func(ctx context.Context, r *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
				err := r.Session.NotifyProgress(ctx, &sdk.ProgressNotificationParams{ProgressToken: r.Params.GetProgressToken(), Progress: 1})
				select {
				case <-release:
				case <-ctx.Done():
					stopped <- struct{}{}
				}
				return &sdk.CallToolResult{}, err
			})
			progress, done := make(chan any, 2), make(chan error, 2)
			s := start(t, jobAt(daemontest.StartGate(t, up.URL))).sdk(revision, &sdk.ClientOptions{
				ProgressNotificationHandler: func(_ context.Context, r *sdk.ProgressNotificationClientRequest) { progress <- r.Params.ProgressToken },
			})()
			begin := func(ctx context.Context, token string) {
				go func() {
					_, err := s.CallTool(ctx, &sdk.CallToolParams{Name: "get_report", Meta: sdk.Meta{"progressToken": token}})
					done <- err
				}()
				if got := daemontest.Receive(t, progress); got != token {
					t.Fatalf("progress for %v, want %s", got, token)
				}
			}
			ctx, cancel := context.WithCancel(t.Context())
			begin(ctx, "cancelled")
			begin(t.Context(), "kept")
			wantCall(t, s, up, "get_issue", daemontest.Allowed) // past the two that wait
			cancel()
			if daemontest.Receive(t, done) == nil {
				t.Error("the cancelled call succeeded")
			}
			if revision == oldRevision { // a stateless SDK server lets its handlers run on
				daemontest.Receive(t, stopped)
			}
			close(release)
			if err := daemontest.Receive(t, done); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestSessionWithTheSDK(t *testing.T) {
	up := daemontest.StartUpstream(t, sample.Options{})
	up.MCP.AddTool(&sdk.Tool{Name: "get_name", InputSchema: anyObject}, func(ctx context.Context, r *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
		answer, err := r.Session.Elicit(ctx, &sdk.ElicitParams{Message: "Go on?", RequestedSchema: anyObject})
		if err != nil {
			return nil, err
		}
		return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: answer.Action}}}, nil
	})
	var changes atomic.Int32
	p := start(t, jobAt(daemontest.StartGate(t, up.URL)))
	s := p.sdk(oldRevision, &sdk.ClientOptions{
		ElicitationHandler: func(context.Context, *sdk.ElicitRequest) (*sdk.ElicitResult, error) {
			return &sdk.ElicitResult{Action: "decline"}, nil
		},
		PromptListChangedHandler: func(context.Context, *sdk.PromptListChangedRequest) { changes.Add(1) },
	})()
	theirs := func() []*sdk.ServerSession {
		return slices.DeleteFunc(slices.Collect(up.MCP.Sessions()), func(s *sdk.ServerSession) bool {
			return s.InitializeParams() == nil || s.InitializeParams().ClientInfo.Name != "editor"
		})
	}
	for round := range 2 {
		result, err := s.CallTool(t.Context(), &sdk.CallToolParams{Name: "get_name"})
		if err != nil || result.Content[0].(*sdk.TextContent).Text != "decline" {
			t.Fatalf("the server's question ended in %+v, %v", result, err)
		}
		before := changes.Load()
		daemontest.Eventually(t, "the GET stream brings a notification", func() bool {
			up.MCP.AddPrompt(&sdk.Prompt{Name: "new"}, nil)
			return changes.Load() > before
		})
		if len(theirs()) != 1 {
			t.Fatalf("the client has %d sessions", len(theirs()))
		}
		if round == 0 {
			_ = theirs()[0].Close()
			wantCall(t, s, up, "get_issue", daemontest.Allowed)
		}
	}
	_ = s.Close()
	if err := daemontest.Receive(t, p.ended); err != nil {
		t.Error(err)
	}
	daemontest.Eventually(t, "the session is ended", func() bool { return len(theirs()) == 0 })
}

func TestMirrorHeaders(t *testing.T) {
	up := daemontest.StartUpstream(t, sample.Options{Stateless: true})
	var ran atomic.Int32
	declare := func(header string) {
		schema := fmt.Sprintf(`{"type":"object","properties":{"region":{"type":"string","x-mcp-header":%q},"page":{"type":"object","properties":{
			"size":{"type":"integer","x-mcp-header":"Size"},"all":{"type":"boolean","x-mcp-header":"All"}}}}}`, header)
		up.MCP.AddTool(&sdk.Tool{Name: "get_rows", InputSchema: json.RawMessage(schema)}, func(context.Context, *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			ran.Add(1)
			return &sdk.CallToolResult{}, nil
		})
	}
	declare("Region")
	s := start(t, jobAt(daemontest.StartGate(t, up.URL))).sdk(mcp.StatelessRevision, nil)()
	for i, header := range []string{"Region", "Zone"} { // the client lists nothing, before or after the change
		declare(header)
		_, err := s.CallTool(t.Context(), &sdk.CallToolParams{Name: "get_rows", Arguments: json.RawMessage(`{"region":"Zürich","page":{"size":2.0e1,"all":false}}`)})
		if err != nil || int(ran.Load()) != i+1 {
			t.Fatalf("%s: got %v, after %d runs", header, err, ran.Load())
		}
		if !slices.ContainsFunc(up.Headers(), func(h http.Header) bool {
			return h.Get("Mcp-Name") == "get_rows" && h.Get("Mcp-Param-"+header) == "=?base64?WsO8cmljaA==?=" && h.Get("Mcp-Param-Size") == "20" && h.Get("Mcp-Param-All") == "false"
		}) {
			t.Errorf("no call had the headers: %v", up.Headers())
		}
	}
	if _, err := s.ReadResource(t.Context(), &sdk.ReadResourceParams{URI: sample.ResourceURI}); err != nil {
		t.Error(err)
	}
}

func TestBytesAndBadInput(t *testing.T) {
	up := daemontest.StartScripted(t)
	g := daemontest.StartGate(t, up.URL)
	p := start(t, jobAt(g))
	up.Script(func(x *daemontest.Exchange) {
		x.Answer("{\r\n  \"n\": 9007199254740993,\n  \"novel\": [1.50, \"a \\u00e9\\n\"]\n}")
	})
	const request = `{"jsonrpc":"2.0", "id":9007199254740995,"novel":1,"method":"tools/call","params":{"name":"get_issue","arguments":{"n":9223372036854775807}}}`
	p.send("\uFEFF%s\r\n\n", request)
	p.want(`{"jsonrpc":"2.0","id":9007199254740995,"result":{"n":9007199254740993,"novel":[1.50,"a \u00e9\n"]}}`)
	if got := up.WantReceived(t, 1)[0].Body; got != request {
		t.Errorf("the upstream got %s", got)
	}

	long := strings.Repeat("x", 300_000)
	for _, c := range []struct{ line, id, text string }{
		{`hello`, "null", "-32700"},
		{`{"jsonrpc":"2.0","id":"a","method":"ping"`, `"a"`, "-32700"},
		{`{"jsonrpc":"2.0","method":"ping","method":"ping","id":2}`, "2", "duplicate key"},
		{`{"id":3,"method":"ping"}`, "3", "must be"},
		{`[{"jsonrpc":"2.0","id":4,"method":"ping"}]`, "4", "batches"},
		{`{"jsonrpc":"2.0","id":5,"method":"tools/call","params":{}}`, "5", "-32602"},
		{`{"jsonrpc":"2.0","id":6,"method":"ping","params":{"a":"` + long + `"}}`, "6", reasonTooLarge},
		{`{"method":"ping","params":{"id":1,"a":"` + long + `"},"jsonrpc":"2.0","id":7}`, "7", reasonTooLarge},
		{`{"method":"ping","params":{"a":"` + long + `","id":1}}`, "null", reasonTooLarge},
	} {
		if p.send("%s", c.line); idOf(p.want(c.text)) != c.id {
			t.Errorf("%.80s was not answered under the id %s", c.line, c.id)
		}
	}
	p.send(`{"jsonrpc":"2.0","id":8,"result":{}}`) // answers nothing
	up.WantReceived(t, 0)

	up.Script(func(x *daemontest.Exchange) { x.Answer(`{"a":"` + long + `"}`) })
	p.call(9, "get_issue")
	p.want(`"id":9`, "--max-reply-size")

	// What was asked before the end of stdin is still answered.
	up.Script(nil)
	p.call(10, "get_issue")
	_ = p.stdin.Close()
	p.want(`"id":10`, `"result"`)
	p.finish()
	up.WantReceived(t, 2)
}

func TestOrderResumptionAndLostSession(t *testing.T) {
	up := daemontest.StartScripted(t)
	var live atomic.Int32
	up.Script(func(x *daemontest.Exchange) {
		switch {
		case x.Method == "initialize":
			x.W.Header().Set(mcp.HeaderSession, fmt.Sprint(live.Add(1)))
			x.Answer(`{"protocolVersion":"` + oldRevision + `","capabilities":{}}`)
		case x.R.Header.Get(mcp.HeaderSession) != fmt.Sprint(live.Load()) || x.R.Header.Get(mcp.HeaderVersion) != oldRevision:
			x.W.WriteHeader(http.StatusNotFound)
		case x.R.Header.Get(mcp.HeaderLastEventID) == "half":
			x.Send(`{"jsonrpc":"2.0","id":2,"result":{"resumed":true}}`)
		case x.R.Method == http.MethodGet:
			x.W.WriteHeader(http.StatusMethodNotAllowed)
		case x.ID == "2":
			x.Stream("id: half\nretry: 1\ndata:\n\n")
		case x.ID == "":
			x.W.WriteHeader(http.StatusAccepted)
		default:
			x.Answer(`{}`)
		}
	})
	wantPosts := func(want string) {
		t.Helper()
		var got []string
		for _, x := range up.Take() {
			if x.Method != "" {
				got = append(got, x.Method)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("the upstream got %q, want %s", got, want)
		}
	}
	p := start(t, jobAt(daemontest.StartGate(t, up.URL)))
	p.handshake()
	p.send(`{"jsonrpc":"2.0","id":1,"method":"resources/subscribe","params":{"uri":"file:///a"}}`)
	p.want(`"id":0`, "protocolVersion")
	p.want(`"id":1`, `"result"`)
	p.call(2, "get_issue")
	p.want(`"id":2`, "resumed")
	wantPosts("initialize notifications/initialized resources/subscribe tools/call")

	live.Add(1)
	p.call(3, "get_issue")
	p.want(`"id":3`, `"result"`)
	wantPosts("tools/call initialize notifications/initialized resources/subscribe tools/call")
	p.finish()
}

func TestACallIsSentOnce(t *testing.T) {
	for want, script := range map[string]func(*daemontest.Exchange){
		"ended before it answered. The call may have run": func(x *daemontest.Exchange) { x.Drop() },
		"ended before it answered": func(x *daemontest.Exchange) {
			x.Stream("data: <html>\n\ndata: {\"jsonrpc\":\"2.0\",\"id\":99,\"result\":{}}\n\n")
		},
		"HTTP 502. The call may have run": func(x *daemontest.Exchange) { x.Write(http.StatusBadGateway, "text/html", "<html>") },
		"HTTP 404":                        func(x *daemontest.Exchange) { x.Write(http.StatusNotFound, "text/html", "<html>") },
		"not a JSON-RPC answer":           func(x *daemontest.Exchange) { x.W.WriteHeader(http.StatusAccepted) },
		"--max-reply-size":                func(x *daemontest.Exchange) { x.Send(strings.Repeat(" ", 200_000) + "{}") },
		"twice. The call may have run": func(x *daemontest.Exchange) {
			x.Write(http.StatusUnauthorized, mcp.TypeJSON, `{"error":"invalid_dpop_proof","error_description":"the DPoP proof has been used already"}`)
		},
		"other words. The request may have reached the gateway twice": func(x *daemontest.Exchange) {
			x.Write(http.StatusUnauthorized, mcp.TypeJSON, `{"error":"invalid_dpop_proof","error_description":"other words"}`)
		},
		"HTTP 400 : [hidden]": func(x *daemontest.Exchange) {
			_, token, _ := strings.Cut(x.R.Header.Get("Authorization"), " ")
			x.Write(http.StatusBadRequest, mcp.TypeJSON, `{"error":{"message":"`+token+`"}}`)
		},
		"with no id": func(x *daemontest.Exchange) {
			x.Write(http.StatusServiceUnavailable, mcp.TypeJSON, `{"jsonrpc":"2.0","id":null,"error":{"code":1,"message":"with no id"}}`)
		},
	} {
		var calls atomic.Int32
		p := start(t, fakeGateway(t, map[string]http.HandlerFunc{"/mcp": func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			calls.Add(1)
			script(&daemontest.Exchange{W: w, R: r})
		}}))
		p.call(5, "create_issue")
		p.want(`"id":5`, `"error"`, want)
		if p.finish(); calls.Load() != 1 {
			t.Errorf("%s: the call was sent %d times", want, calls.Load())
		}
	}
}

// The release c5842fa of connect looks for these words, and would otherwise send a call again.
func TestTheGatewayKeepsTheWordsThatOldClientsRead(t *testing.T) {
	up := daemontest.StartScripted(t)
	up.Script(func(x *daemontest.Exchange) { x.Answer(`{}`) })
	g := must(newGateway(jobAt(daemontest.StartGate(t, up.URL)), logger{log.New(io.Discard, "", 0)}))
	defer g.close()
	token := must(must(newJob(g)).renew(t.Context(), "", false))
	req := must(http.NewRequestWithContext(t.Context(), http.MethodPost, g.URL, strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"ping"}`)))
	req.Header = http.Header{"Authorization": {"DPoP " + token.Access}, "Content-Type": {mcp.TypeJSON}, "Accept": {mcp.TypeJSON + ", " + mcp.TypeSSE}}
	first := must(token.prover.RoundTrip(req)) //nolint:bodyclose // on the next line
	defer first.Body.Close()

	again := first.Request.Clone(t.Context()) // with the same proof
	again.Body = must(req.GetBody())
	second := must(g.transport.RoundTrip(again)) //nolint:bodyclose // on the next line
	defer second.Body.Close()
	if first.StatusCode != http.StatusOK || second.StatusCode != http.StatusUnauthorized {
		t.Fatalf("got HTTP %d, then %d", first.StatusCode, second.StatusCode)
	}
	wantTexts(t, string(must(io.ReadAll(second.Body))), "used already", `"error":"invalid_dpop_proof"`)
	wantTexts(t, second.Header.Get("WWW-Authenticate"), "invalid_dpop_proof")
	up.WantReceived(t, 1)
}

func TestAPingDuringInitializeIsAnsweredInTheNewSession(t *testing.T) {
	answeredIn := make(chan string, 1)
	p := start(t, fakeGateway(t, map[string]http.HandlerFunc{"/mcp": func(w http.ResponseWriter, r *http.Request) {
		if body := must(io.ReadAll(r.Body)); !strings.Contains(string(body), "initialize") {
			answeredIn <- r.Header.Get(mcp.HeaderSession)
			return
		}
		w.Header().Set(mcp.HeaderSession, "new")
		(&daemontest.Exchange{W: w, R: r}).Send(`{"jsonrpc":"2.0","id":1,"method":"ping"}`)
	}}))
	p.send(`{"jsonrpc":"2.0","id":0,"method":"initialize","params":{}}`)
	p.want(`"id":1`, "ping")
	p.send(`{"jsonrpc":"2.0","id":1,"result":{}}`)
	wantTexts(t, daemontest.Receive(t, answeredIn), "new")
}

func TestHangingUp(t *testing.T) {
	arrived, left := make(chan string, 4), make(chan struct{}, 4)
	p := start(t, fakeGateway(t, map[string]http.HandlerFunc{"/mcp": func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		arrived <- string(body)
		<-r.Context().Done()
		left <- struct{}{}
	}}))
	p.call(1, "get_issue")
	daemontest.Receive(t, arrived)
	p.call(1, "get_issue")
	p.want(`"id":1`, "use a new id")
	p.send(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`)
	daemontest.Receive(t, left)
	p.send(`{"jsonrpc":"2.0","id":2,"method":"subscriptions/listen"}`)
	wantTexts(t, daemontest.Receive(t, arrived), "subscriptions/listen") // with no session, no notification came between
	p.finish()
}

func TestQuestionsKeepTheirAnswers(t *testing.T) {
	answers := make(chan string, 4)
	p := start(t, fakeGateway(t, map[string]http.HandlerFunc{"/mcp": func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if x := (&daemontest.Exchange{W: w, R: r}); strings.Contains(string(body), "tools/call") {
			x.Send(`{"jsonrpc":"2.0","id":1,"method":"roots/list"}`)
			x.Send(`{"jsonrpc":"2.0","id":1,"method":"ping"}`)
			x.Send(x.Response(`{}`))
		} else if answers <- string(body); strings.Contains(string(body), "roots") {
			x.Write(http.StatusBadRequest, mcp.TypeJSON, `{"jsonrpc":"2.0","id":1,"error":{"code":-31403,"message":"denied"}}`)
		}
	}}))
	p.call(1, "get_issue")
	p.want(`"id":1,`, "roots/list")
	renamed := idOf(p.want(`"id":"mcpgate-`, "ping"))
	p.want(`"result"`)
	p.send(`{"jsonrpc":"2.0","id":%s,"result":{}}`, renamed)
	wantTexts(t, daemontest.Receive(t, answers), `{"jsonrpc":"2.0","id":1,"result":{}}`)
	p.send(`{"jsonrpc":"2.0","id":1,"result":{"roots":[]}}`)
	wantTexts(t, daemontest.Receive(t, answers), "roots")
	wantTexts(t, daemontest.Receive(t, answers), `"id":1,"error"`, "denied")
	p.finish()
}
