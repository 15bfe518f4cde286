package enforce_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// holding begins every stream, and answers when finish is closed.
func holding(finish <-chan struct{}) func(*daemontest.Exchange) {
	return func(x *daemontest.Exchange) {
		if x.Stream(": open\n\n"); x.Await(finish) {
			x.Send(x.Response(`{}`))
		}
	}
}

func TestChangesEndWhatLostAccess(t *testing.T) {
	t.Parallel()
	type gate = *daemontest.Gate
	for name, tc := range map[string]struct {
		change func(gate)
		// The outcomes of alice's delete_repo and get_issue, and of bob's get_issue.
		del, get, bob string
	}{
		"unrelated":      {func(g gate) { g.SetGrant("carol", readOnly) }, allowed, allowed, allowed},
		"narrower grant": {func(g gate) { g.SetGrant("alice", readOnly) }, "side_effect_not_allowed", allowed, allowed},
		"deny":           {func(g gate) { g.SetGrant("alice", model.Grant{DenyTools: []string{"delete_*"}}) }, "tool_denied", allowed, allowed},
		"disabled tool": {func(g gate) {
			g.Put(&model.ToolOverride{Host: "acme", Server: "tracker", Tool: "delete_repo", Disabled: true})
		}, "tool_disabled", allowed, allowed},
		"deleted grant":   {func(g gate) { g.Delete(model.KindGrant.Ref("acme", "tracker", "alice")) }, "no_grant", "no_grant", allowed},
		"revocation":      {func(g gate) { g.Revoke("alice") }, "session_revoked", "session_revoked", allowed},
		"disabled server": {func(g gate) { g.SetServer(model.Server{Disabled: true}) }, "server_disabled", "server_disabled", "server_disabled"},
		"deleted server":  {func(g gate) { g.Delete(model.KindServer.Ref("acme", "tracker")) }, "session_revoked", "session_revoked", "session_revoked"},
	} {
		t.Run(name, func(t *testing.T) {
			g, up, alice := scripted(t)
			bob, finish := g.Agent(t, "bob"), make(chan struct{})
			up.Script(holding(finish))
			calls := func() []*daemontest.Reply {
				return []*daemontest.Reply{alice.Call("delete_repo"), alice.Call("get_issue"), alice.Request("subscriptions/listen", `{}`), bob.Call("get_issue")}
			}
			open, stream := calls(), alice.Do("GET", "")
			up.Take()

			tc.change(g)
			close(finish)
			sent := 0
			for i, next := range calls() {
				want := []string{tc.del, tc.get, tc.get, tc.bob}[i]
				if open[i].Outcome() != want || next.Outcome() != want || (next.Status == 401) != (want == "session_revoked") {
					t.Errorf("call %d: in flight %s, next %d %s; want %s", i, open[i].Outcome(), next.Status, next.Outcome(), want)
				}
				if want == allowed {
					sent++
				}
			}
			up.WantReceived(t, sent)
			if survived := stream.Text() != ""; survived != (tc.get == allowed) {
				t.Errorf("the open stream survived: %t", survived)
			}
			if denials := g.Audit("tool=delete_repo&decision=deny"); (len(denials) > 0) != (tc.del != allowed) {
				t.Errorf("recorded %+v", denials)
			}
		})
	}
}

func TestRevocationEndsACallThatHasNoReplyYet(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(func(x *daemontest.Exchange) { gate.Revoke("alice"); x.Answer(`{}`) })
	if failure, _ := alice.Call("get_issue").Want(200, "session_revoked").Failure(); !strings.Contains(failure.Message, "may have run") {
		t.Errorf("the error does not warn that the call was sent: %s", failure.Message)
	}
}

func TestExpiryEndsStreams(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(holding(nil))
	gate.SetGrant("alice", model.Grant{ExpiresAt: time.Now().Add(time.Hour).UTC().Format(time.RFC3339)})
	open := alice.Call("get_issue")
	up.WantReceived(t, 1)
	gate.SetGrant("alice", model.Grant{ExpiresAt: time.Now().Add(2 * time.Second).UTC().Format(time.RFC3339)})
	open.Want(200, "no_grant")
	alice.Call("get_issue").Want(200, "no_grant")
	up.WantReceived(t, 0)
}

func TestMovingAServerEndsOnlyEndlessStreams(t *testing.T) {
	gate, up, alice := scripted(t)
	finish := make(chan struct{})
	up.Script(holding(finish))
	call, listen := alice.Call("get_issue"), alice.Request("subscriptions/listen", `{}`)
	gate.SetServer(model.Server{URL: up.URL + "/moved"})
	close(finish)
	listen.Want(200, "server_moved")
	call.Want(200, allowed)
}

func TestShutdownLetsCallsFinish(t *testing.T) {
	gate, up, alice := scripted(t)
	finish, stopped := make(chan struct{}), make(chan struct{})
	up.Script(holding(finish))
	call, listen, stream := alice.Call("get_issue"), alice.Request("subscriptions/listen", `{}`), alice.Do("GET", "")
	go func() { gate.Stop(); close(stopped) }()
	listen.Want(200, "shutting_down")
	if text := stream.Text(); text != "" {
		t.Errorf("the stream ended with %s", text)
	}
	close(finish)
	call.Want(200, allowed)
	daemontest.Receive(t, stopped)
}

func TestShutdownEndsCallsThatOutlastIt(t *testing.T) {
	gate, up, alice := scripted(t, func(c *daemon.Config) { c.ShutdownTimeout = time.Millisecond })
	up.Script(holding(nil))
	call := alice.Call("get_issue")
	gate.Stop()
	call.Want(200, "shutting_down")
}
