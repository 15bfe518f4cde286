package mcpproxy_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// These tests reach Proxy.Send through a bundle, which is its caller in the daemon.

// bundled puts a scripted server with sessions in a bundle. onCall gets the tool calls
// and any GET. The agent is alice's, with the bundle's token.
func bundled(t *testing.T, onCall func(*daemontest.Exchange)) (*daemontest.Gate, *daemontest.Scripted, daemontest.Agent) {
	t.Helper()
	gate, up, _ := scripted(t)
	up.Script(func(x *daemontest.Exchange) {
		switch x.Method {
		case mcp.MethodDiscover:
			x.Write(http.StatusBadRequest, "text/plain", "initialize first")
		case mcp.MethodInitialize:
			x.W.Header().Set(mcp.HeaderSession, "s")
			x.Answer(`{"protocolVersion":"2025-11-25","capabilities":{"tools":{}}}`)
		case mcp.MethodInitialized, mcp.MethodCancelled:
			x.W.WriteHeader(http.StatusAccepted)
		default:
			onCall(x)
		}
	})
	gate.Put(&model.Bundle{Host: "acme", Name: "work", Servers: []string{"tracker"}})
	token := gate.Token("acme", "work", "alice@example.com", "helper", model.High)
	return gate, up, daemontest.NewAgent(t, gate.GatewayURL+"/mcp/work", token)
}

// callsAndGets counts the tool calls and the GETs that a server has received.
func callsAndGets(up *daemontest.Scripted) (calls, gets int) {
	for _, x := range up.Take() {
		if x.Method == mcp.MethodCallTool {
			calls++
		} else if x.R.Method == http.MethodGet {
			gets++
		}
	}
	return calls, gets
}

func TestSendGivesEachKindOfReply(t *testing.T) {
	const primed = "id: 1\ndata:\n\n"
	large := strings.Repeat("x", 3*mcp.PieceBytes)
	for name, tc := range map[string]struct {
		onCall      func(*daemontest.Exchange)
		want        string
		calls, gets int
	}{
		"a body":        {answering(toolResult(`"done"`)), "done", 1, 0},
		"a large body":  {answering(toolResult(`"` + large + `"`)), large, 1, 0},
		"a large event": {func(x *daemontest.Exchange) { x.Send(x.Response(toolResult(`"` + large + `"`))) }, large, 1, 0},
		"a stream that stays open after its response": {func(x *daemontest.Exchange) {
			x.Send(x.Response(toolResult(`"done"`)))
			x.Await(nil)
		}, "done", 1, 0},
		"the server's error": {func(x *daemontest.Exchange) {
			x.Write(http.StatusOK, mcp.TypeJSON, `{"jsonrpc":"2.0","id":`+x.ID+`,"error":{"code":7,"message":"no"}}`)
		}, `"id":1,"error":{"code":7,"message":"no"}`, 1, 0},
		"a broken server": {func(x *daemontest.Exchange) { x.Write(500, "text/html", "<h1>") }, `"reason":"upstream_unavailable","decision_id":`, 1, 0},
		"a withheld event, after which the stream is not resumed": {func(x *daemontest.Exchange) {
			x.Stream(primed + "data: {\"jsonrpc\":\"2.0\",\"result\":\n\n")
		}, "cut short", 1, 0},
		"a lost session, after which the call is sent once more": {func(x *daemontest.Exchange) {
			x.W.WriteHeader(http.StatusNotFound)
		}, "keeps losing its session", 2, 0},
		"a session lost on resuming, after which it is not": {func(x *daemontest.Exchange) {
			if x.R.Method == http.MethodGet {
				x.W.WriteHeader(http.StatusNotFound)
				return
			}
			x.Stream(primed)
		}, "may have run", 1, 1},
	} {
		t.Run(name, func(t *testing.T) {
			_, up, alice := bundled(t, tc.onCall)
			got := heard(alice.Call("tracker_get_issue"))
			calls, gets := callsAndGets(up)
			if !strings.Contains(got, tc.want) || calls != tc.calls || gets != tc.gets {
				t.Errorf("after %d calls and %d GETs, got %.400s", calls, gets, got)
			}
		})
	}
}

func TestSendIsDecidedFilteredAndAudited(t *testing.T) {
	gate, up, alice := bundled(t, answering(toolResult(`{"iban":"DE-SECRET","owner":"Ann"}`)))
	gate.SetGrant("alice", readOnly)
	gate.Put(masking())

	alice.Call("tracker_create_issue").Want(http.StatusOK, "side_effect_not_allowed")
	if calls, _ := callsAndGets(up); calls != 0 {
		t.Errorf("a refused call reached the server %d times", calls)
	}

	got := alice.With("Cookie", "a=b", "Accept-Language", "de").Call("tracker_get_issue").Text()
	if !strings.Contains(got, "Ann") || strings.Contains(got, "DE-SECRET") {
		t.Errorf("got %s", got)
	}
	header := up.WantReceived(t, 1)[0].R.Header
	if header.Get("Authorization") != "" || header.Get("Cookie") != "" || header.Get("Accept-Language") != "de" || header.Get(mcp.HeaderSession) != "s" {
		t.Errorf("the server got %v", header)
	}
	for _, query := range []string{"event=call&tool=create_issue&decision=deny", "event=call&tool=get_issue&decision=allow", "event=outcome&tool=get_issue"} {
		if records := gate.Audit(query); len(records) != 1 || records[0].Bundle != "work" {
			t.Errorf("%s: the audit log has %+v", query, records)
		}
	}
}

// The agent's call returns at the headers. So the client must have those while the
// server's stream is still empty, and a revocation must then end the call.
func TestSendReportsAQuietStreamAndEndsWithAccess(t *testing.T) {
	gate, _, alice := bundled(t, func(x *daemontest.Exchange) {
		x.Stream("")
		x.Await(nil)
	})
	reply := alice.Call("tracker_get_issue")
	gate.Revoke("alice")
	if got := heard(reply); reply.Events == nil || !strings.Contains(got, "may have run") {
		t.Errorf("got %s", got)
	}
}

func TestSendGivesAnApprovalBackForTheSecondAttempt(t *testing.T) {
	var calls atomic.Int32
	gate, _, alice := bundled(t, func(x *daemontest.Exchange) {
		if calls.Add(1) == 1 {
			x.W.WriteHeader(http.StatusNotFound)
			return
		}
		x.Answer(toolResult(`"done"`))
	})
	gate.Put(&model.ToolOverride{Host: "acme", Server: "tracker", Tool: "create_issue", RequireApproval: true})
	failure, _ := alice.Call("tracker_create_issue").Want(http.StatusOK, "approval_required").Failure()
	gate.Decide(failure.Data.ApprovalID, true)
	alice.Call("tracker_create_issue").Want(http.StatusOK, allowed)
	alice.Call("tracker_create_issue").Want(http.StatusOK, "approval_required")
	if calls.Load() != 2 {
		t.Errorf("the server got %d calls, want the lost one and one more", calls.Load())
	}
}
