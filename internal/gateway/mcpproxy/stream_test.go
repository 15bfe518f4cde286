package mcpproxy_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestBytesPassUnchanged(t *testing.T) {
	_, up, alice := scripted(t)
	const request = ` {"params": {"arguments":{"n":18446744073709551615,"f":1.10,"s":"\u00e9<\/"}, "name":"get_issue", "future":[]},` + "\n" + `"method":"tools/call","id":1,"jsonrpc":"2.0"}`
	for _, answer := range []string{
		`{"result": {"content":[], "structuredContent":{"n":-9223372036854775808,"s":"\u00e9<\/"}}, "future":1e2,"id":1,"jsonrpc":"2.0"}`,
		response(`{"resultType":"input_required","requestState":"s"}`),
		response(`{"content":[],"structuredContent":{"n":NaN}}`),
		response(`null`),
		`{"jsonrpc":"2.0","id":1,"error":{"code":-32000,"message":"no","data":9007199254740993}}`,
	} {
		for _, revision := range revisions {
			for _, send := range framings {
				up.Script(func(x *daemontest.Exchange) { send(x, answer) })
				wantText(t, alice.Speaking(revision).Post(request), answer)
				if got := up.WantReceived(t, 1)[0]; got.Body != request || got.R.Header.Get(mcp.HeaderVersion) != revision {
					t.Errorf("in %s the upstream got %v %s", revision, got.R.Header, got.Body)
				}
			}
		}
	}
}

func TestIdleStreamsGetCommentsAndOutliveTimeouts(t *testing.T) {
	gate, up, alice := scripted(t, func(c *daemon.Config) { c.KeepAlive, c.ReadTimeout = 100*time.Millisecond, 2*time.Second })
	gate.SetServer(model.Server{Timeout: "2s"})
	finish := make(chan struct{})
	up.Script(func(x *daemontest.Exchange) {
		if x.Stream(""); x.Method == "tools/call" {
			x.Send(`{"jsonrpc":"2.0","id":7,"method":"elicitation/create"}`)
		}
		if x.Await(finish) {
			x.Send(x.Response(`{}`))
		}
	})
	replies := []*daemontest.Reply{alice.Do("GET", ""), alice.Request("subscriptions/listen", `{}`), alice.Call("get_issue")}
	for _, reply := range replies {
		for range 25 {
			if event, err := reply.Events.Next(); err != nil || !event.Comment && !strings.Contains(string(event.Data), "elicitation") {
				t.Fatalf("got %s, %v; want a comment", event.Data, err)
			}
		}
	}
	close(finish)
	for _, reply := range replies {
		reply.Want(200, allowed)
	}
}

func TestHangingUpEndsTheUpstreamRequest(t *testing.T) {
	_, up, alice := scripted(t)
	up.Script(func(x *daemontest.Exchange) { x.Send(progress); x.Await(nil) })
	reply := alice.Call("get_issue")
	if event := reply.Next(); event == nil || string(event.Data) != progress {
		t.Fatalf("got %+v, want the progress", event)
	}
	reply.Close()
	daemontest.Receive(t, up.WantReceived(t, 1)[0].R.Context().Done())
}

func TestResourceUpdatesNeedRead(t *testing.T) {
	gate, up, alice := scripted(t)
	const update = `{"jsonrpc":"2.0","method":"notifications/resources/updated","params":{"uri":"a://b"}}`
	up.Script(func(x *daemontest.Exchange) { x.Stream("event: message\ndata: " + update + "\n\n") })
	wantText(t, alice.Do("GET", ""), update)
	gate.SetGrant("alice", writeOnly)
	if event := alice.Do("GET", "").Next(); event != nil {
		t.Errorf("got %+v, want no event", event)
	}
}
