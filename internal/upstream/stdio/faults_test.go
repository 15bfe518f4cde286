//go:build unix

package stdio_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	unavailable = "upstream_unavailable"
	badReply    = "upstream_bad_reply"
)

func TestMisbehavingProgram(t *testing.T) {
	t.Parallel()
	const secret = "first-line-of-key\n\"second\"-line-of-key"
	f := start(t, model.Server{Env: map[string]model.Secret{"TOKEN": secret}}, func(cfg *daemon.Config) { cfg.MaxReplySize = 100 << 10 })
	alice, bob := f.session("alice"), f.session("bob")
	first, his := pid(t, alice), hold(t, bob, "undisturbed")

	alice.Call("stray").Want(http.StatusOK, daemontest.Allowed)
	wantFailure(t, alice.Call("nan"), badReply, "not MCP", "may have run")
	wantFailure(t, alice.Call("huge"), badReply, "larger than the limit of 102400 bytes")
	wantFailure(t, alice.Call("rubbish"), badReply, "not MCP")
	wantText(t, alice.Call("leak").Text(), `bad token [redacted]"`)
	daemontest.Eventually(t, "stderr is logged", func() bool { return strings.Contains(f.Log.String(), "bad token [redacted]") })
	f.WantNowhere("line-of-key", strings.Repeat("z", 3000))
	if pid(t, alice) != first {
		t.Error("a program was restarted for one bad line")
	}

	wantFailure(t, alice.Call("flood"), unavailable, "keeps printing")
	wantFailure(t, alice.Call("crash"), unavailable, "exit status 7", "may have run")
	if pid(t, alice) == first || f.read(`"crash"`) != 1 {
		t.Error("the program must start again, and the call must not")
	}

	f.setMode("exit")
	alice.Call("crash").Text()
	wantFailure(t, f.agent("app", "alice").Call("whoami"), unavailable, "exit status 3", "printed something that is not MCP", "was not sent")
	daemontest.Eventually(t, "it backs off", func() bool { return strings.Contains(alice.Call("whoami").Text(), "can start again in") })

	bob.Call("release").Text()
	wantText(t, his.Text(), `"structuredContent":"undisturbed"`)
}

func TestHangingProgram(t *testing.T) {
	t.Parallel()
	f := start(t, model.Server{})
	alice, bob := f.session("alice"), f.session("bob")
	hers, his := pid(t, alice), pid(t, bob)

	f.declare("app", model.Server{Timeout: "2s"})
	wantFailure(t, alice.Call("wedge"), "upstream_timeout", "sent nothing for 2s")
	wantGone(t, hers)
	f.setMode("hang")
	wantFailure(t, alice.Call("whoami"), "upstream_timeout")

	f.setMode("")
	f.declare("app", model.Server{})
	if pid(t, bob) != his {
		t.Error("bob lost his process")
	}
}
