package mcpproxy_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const getIssue = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get_issue"}}`

var bulk = strings.Repeat(`some \"text\" ]} `, 20_000)

// framing is how a server sends one message in parts.
type framing struct{ contentType, before, after string }

var partFramings = []framing{
	{mcp.TypeJSON, "", ""},
	{mcp.TypeSSE, "event: message\ndata: ", "\n\n"}, {mcp.TypeSSE, "id: 1\ndata: ", "\n\n"},
}

func (f framing) send(x *daemontest.Exchange, part string) {
	x.W.Header().Set("Content-Type", f.contentType)
	_, _ = io.WriteString(x.W, part)
	_ = http.NewResponseController(x.W).Flush()
}

// begin makes a call, and returns its reply's body unread.
func (f framing) begin(t *testing.T, agent daemontest.Agent) io.Reader {
	t.Helper()
	resp, err := (&http.Client{Transport: daemontest.Bearer(agent.Token)}).Post(agent.URL, mcp.TypeJSON, strings.NewReader(getIssue))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	return resp.Body
}

// inTwoParts has the server send the rest of a message only once the client has
// some of its beginning, and meanwhile has returned. It returns all that the client got.
func (f framing) inTwoParts(t *testing.T, up *daemontest.Scripted, agent daemontest.Agent, beginning, rest string, meanwhile func()) (string, error) {
	t.Helper()
	goOn := make(chan struct{})
	up.Script(func(x *daemontest.Exchange) {
		if f.send(x, f.before+beginning); !x.Await(goOn) || rest == "" {
			x.Drop()
		}
		f.send(x, rest+f.after)
	})
	body, first := f.begin(t, agent), make([]byte, 1000)
	if _, err := io.ReadFull(body, first); err != nil {
		t.Fatal(err)
	}
	meanwhile()
	close(goOn)
	others, err := io.ReadAll(body)
	return string(first) + string(others), err
}

// messages returns what a client would parse of a reply.
func (f framing) messages(text string) (all []string) {
	if f.contentType == mcp.TypeJSON {
		return []string{text}
	}
	for events := mcp.NewEventReader(strings.NewReader(text), len(text)); ; {
		if event, err := events.Next(); err != nil {
			return all
		} else if event.IsMessage() {
			all = append(all, string(event.Data))
		}
	}
}

func wantLastOutcome(t *testing.T, gate *daemontest.Gate, calls int, want audit.Ending) {
	t.Helper()
	var outcomes []audit.Record
	daemontest.Eventually(t, "the outcome is recorded", func() bool { outcomes = gate.Audit("event=outcome"); return len(outcomes) == calls })
	if got := outcomes[calls-1].Outcome; got != want {
		t.Errorf("the outcome is %s, want %s", got, want)
	}
}

func TestALargeResultReachesTheClientBeforeItEnds(t *testing.T) {
	gate, up, alice := scripted(t)
	beginning := `{"result":{"content":[{"type":"text","text":"` + bulk
	rest := `"}],"structuredContent":{"n":12345678901234567890,"tools":["` + bulk + `"]},"isError":true},"jsonrpc":"2.0","id":1}`
	for i, f := range partFramings {
		text, err := f.inTwoParts(t, up, alice, beginning, rest, func() {})
		if got := f.messages(text); err != nil || len(got) != 1 || got[0] != beginning+rest {
			t.Errorf("%s: %d messages in %d bytes, %v", f.contentType, len(got), len(text), err)
		}
		wantLastOutcome(t, gate, i+1, audit.ToolError)
	}
}

func TestALargeResultIsBrokenOffWhenItMayNotGoOn(t *testing.T) {
	const secret = "DE-SECRET"
	beginning, end := `{"jsonrpc":"2.0","id":1,"result":{"_meta":{"a":"`+bulk, `"},"content":["`+secret+`"]}}`
	for name, tc := range map[string]struct {
		rest      string
		meanwhile func(*daemontest.Gate)
		reason    string
		outcome   audit.Ending
	}{
		"a list follows":    {rest: `"},"tools":[{"name":"delete_repo","title":"` + secret + `"}],"more":"` + bulk + `"}}`, reason: "upstream_bad_reply"},
		"a second result":   {rest: `"}},"result":{"tools":["` + secret + `"]}}`, reason: "upstream_bad_reply"},
		"it ends early":     {rest: `"}`, reason: "upstream_bad_reply"},
		"the server dies":   {reason: "upstream_unavailable"},
		"it passes a limit": {rest: strings.Repeat("x", 17<<20) + end, reason: "upstream_bad_reply"},
		"a data policy":     {rest: end, meanwhile: func(g *daemontest.Gate) { g.Put(masking()) }, reason: "upstream_bad_reply"},
		"the grant changes": {rest: end, meanwhile: func(g *daemontest.Gate) { g.SetGrant("alice", writeOnly) }, reason: "side_effect_not_allowed", outcome: audit.Cut},
	} {
		for _, f := range partFramings {
			t.Run(name+" "+f.contentType, func(t *testing.T) {
				gate, up, alice := scripted(t, func(c *daemon.Config) { c.MaxReplySize = 17 << 20 })
				gate.SetGrant("alice", model.Grant{DenyTools: []string{"delete_repo"}})
				text, err := f.inTwoParts(t, up, alice, beginning, tc.rest, func() {
					if tc.meanwhile != nil {
						tc.meanwhile(gate)
					}
				})
				if strings.Contains(text, secret) {
					t.Error("the client got what should have been withheld")
				}
				if got := f.messages(text); f.contentType == mcp.TypeJSON && !errors.Is(err, io.ErrUnexpectedEOF) {
					t.Errorf("the reply ended with %v", err)
				} else if f.contentType == mcp.TypeSSE && (len(got) != 1 || !strings.Contains(got[0], `"reason":"`+tc.reason+`"`)) {
					t.Errorf("got %.300q, want only %s", got, tc.reason)
				}
				wantLastOutcome(t, gate, 1, cmp.Or(tc.outcome, audit.UpstreamFailure))
			})
		}
	}
}

func TestWhatPolicyReadsIsFilteredAtAnySize(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetGrant("alice", model.Grant{DenyTools: []string{"delete_repo"}, DenyResources: []string{"m://secret"}})
	check := func(method, sent, want string) {
		t.Helper()
		for name, send := range framings {
			up.Script(func(x *daemontest.Exchange) { send(x, response(sent)) })
			if got := alice.Request(method, `{"name":"get_issue","uri":"m://a"}`).Text(); got != response(want) {
				t.Errorf("%s as %s: got %d bytes that end in %s", method, name, len(got), got[max(0, len(got)-200):])
			}
		}
	}
	list := `{"tools":[{"name":"get_issue","title":"` + bulk + `"}`
	check("tools/list", list+`,{"name":"delete_repo"}]}`, list+`]}`)
	check("ping", list+`,{"name":"delete_repo"}]}`, list+`]}`)
	read := `{"contents":[{"uri":"m://a","text":"` + bulk + `"}`
	check("resources/read", read+`,{"uri":"m://secret"}]}`, read+`]}`)
	gate.Put(masking())
	result := `{"content":[],"structuredContent":{"a":"` + bulk + `","b":`
	check("tools/call", result+account+`}}`, result+masked+`}}`)
}

func TestSDKOutlivesAResultOverALowLimit(t *testing.T) {
	t.Parallel()
	for _, asJSON := range []bool{false, true} {
		gate := withTool(t, &sdk.StreamableHTTPOptions{JSONResponse: asJSON}, func(context.Context, *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: bulk}}}, nil
		})
		gate.Config.MaxReplySize = 200 << 10
		gate.Restart()
		session := connect(t, gate, legacy, nil)
		wantCall(t, session, "get_work", "upstream_bad_reply")
		if err := session.Ping(t.Context(), nil); err != nil {
			t.Errorf("as JSON %v: %v", asJSON, err)
		}
	}
}

func TestATasksIDNeverGoesAheadOfItsRecord(t *testing.T) {
	_, up, alice := scripted(t)
	for _, f := range partFramings {
		up.Script(func(x *daemontest.Exchange) {
			f.send(x, f.before+`{"jsonrpc":"2.0","id":1,"result":{"task":{"taskId":"unrecorded"},"content":["`+bulk)
			x.Drop()
		})
		if text, _ := io.ReadAll(f.begin(t, alice)); strings.Contains(string(text), "unrecorded") || !strings.Contains(string(text), "upstream_unavailable") {
			t.Errorf("got %.200s", text)
		}
	}
}

func TestALargeResultsTaskHasAnOwner(t *testing.T) {
	gate, up, alice := scripted(t)
	startTask(up, alice, "get_issue", `{"content":["`+bulk+`"],"task":{"taskId":"a"}}`)
	gate.Agent(t, "bob").Request("tasks/get", `{"taskId":"a"}`).Want(200, "task_unknown")
	up.WantReceived(t, 0)
	alice.Request("tasks/get", `{"taskId":"a"}`).Want(200, allowed)
}

func TestALargeEventCanBeResumedAfter(t *testing.T) {
	_, up, alice := scripted(t)
	up.Script(func(x *daemontest.Exchange) {
		x.Stream("id: 7\ndata: " + response(`{"content":["`+bulk+`"]}`) + "\n\n")
	})
	id := alice.Call("get_issue").Next().ID
	up.Take()
	up.Script(nil)
	alice.Resume(id)
	if got := up.WantReceived(t, 1)[0].R.Header.Get(mcp.HeaderLastEventID); got != "7" || id == "7" {
		t.Errorf("the client got the id %q, and the server %q", id, got)
	}
}

func TestSDKReadsLargeResults(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		for _, asJSON := range []bool{false, true} {
			gate := withTool(t, &sdk.StreamableHTTPOptions{JSONResponse: asJSON, Stateless: revision == modern}, func(context.Context, *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
				return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: bulk}}}, nil
			})
			result, err := connect(t, gate, revision, nil).CallTool(t.Context(), &sdk.CallToolParams{Name: "get_work"})
			if err != nil || result.Content[0].(*sdk.TextContent).Text != bulk {
				t.Errorf("as JSON %v: another result, or %v", asJSON, err)
			}
		}
	})
}

func TestSDKOutlivesADiscardedEvent(t *testing.T) {
	gate, up, _ := scripted(t)
	up.Script(func(x *daemontest.Exchange) {
		switch {
		case x.Method == "initialize":
			x.Answer(`{"protocolVersion":"` + legacy + `","capabilities":{"tools":{}}}`)
		case strings.Contains(x.Body, "get_issue"):
			x.Stream(`data: {"result":{"content":["` + bulk)
			x.Drop()
		case x.Method == "tools/call":
			x.Answer(`{"content":[]}`)
		case x.R.Method == http.MethodPost:
			x.W.WriteHeader(http.StatusAccepted)
		default:
			x.W.WriteHeader(http.StatusMethodNotAllowed)
		}
	})
	session := connect(t, gate, legacy, nil)
	wantCall(t, session, "get_issue", "upstream_unavailable")
	wantCall(t, session, "create_issue", allowed)
}

// Allocations are counted over the whole process, so this test is not parallel.
func TestALargeResultIsNotHeld(t *testing.T) {
	up := daemontest.StartScripted(t)
	alice := daemontest.StartGate(t, up.URL).Agent(t, "alice")
	alice.Call("get_issue").Want(200, allowed)
	const pieces = 100
	for _, f := range partFramings {
		beginning, piece, end := f.before+`{"jsonrpc":"2.0","id":1,"result":{"content":["`, []byte(bulk), `"]}}`+f.after
		size := len(beginning) + pieces*len(piece) + len(end)
		up.Script(func(x *daemontest.Exchange) {
			x.W.Header().Set("Content-Length", strconv.Itoa(size))
			f.send(x, beginning)
			for range pieces {
				_, _ = x.W.Write(piece)
			}
			f.send(x, end)
		})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		n, err := io.Copy(io.Discard, f.begin(t, alice))
		runtime.ReadMemStats(&after)
		// Half, because the race detector makes pools drop buffers.
		if used := after.TotalAlloc - before.TotalAlloc; err != nil || n < int64(size) || used > uint64(size/2) {
			t.Errorf("%s: %d of %d bytes came, with %d allocated, %v", f.contentType, n, size, used, err)
		}
	}
}
