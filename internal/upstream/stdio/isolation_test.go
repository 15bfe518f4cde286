//go:build unix

package stdio_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestEachPersonHasAProcess(t *testing.T) {
	t.Parallel()
	f := start(t, model.Server{})
	alice, again, bob := f.session("alice"), f.session("alice"), f.session("bob")
	if a := pid(t, alice); a != pid(t, again) || a == pid(t, bob) {
		t.Error("a person's sessions must share a process, and no one else's")
	}
	if got := f.read(`"initialize"`); got != 3 {
		t.Errorf("initialize was sent %d times, want once each for the discovery, alice and bob", got)
	}
	if f.read("roots") != 0 {
		t.Error("a program was offered roots")
	}

	t.Run("bytes", func(t *testing.T) {
		const arguments = `{"n": 9007199254740993,"s":"\u00e9\n", "e":1E2}`
		reply := alice.Post("{\"jsonrpc\":\"2.0\",\r\n\"id\":\"\\u0061\",\"method\":\"tools/call\",\"params\":{\"name\":\"echo\",\n\"arguments\":" + arguments + "}}")
		wantText(t, reply.Text(), arguments, `"id":"\u0061"`)
	})
	t.Run("log level", func(t *testing.T) {
		alice.Request("logging/setLevel", `{"level":"error"}`).Want(http.StatusOK, daemontest.Allowed)
		wantText(t, next(t, again.Call("emit")), "a log line")
		emitted := alice.Call("emit")
		wantText(t, next(t, emitted), "list_changed")
		wantText(t, emitted.Text(), "emitted")
	})
	t.Run("questions", func(t *testing.T) {
		asking := with(alice, "ask", "elicitation/create")
		id := rawjson.At([]byte(next(t, asking))).Get("id")
		for _, other := range []daemontest.Agent{again, bob} {
			other.Post(fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"error":{"code":1,"message":"forged"}}`, id)).Text()
		}
		alice.Post(fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"result":{"action":"accept"}}`, id)).Want(http.StatusAccepted, daemontest.Allowed)
		wantText(t, asking.Text(), `"id":0,"result":{"action":"accept"}`)
		wantText(t, with(alice, "ask", "roots/list").Text(), "does not offer")
		wantText(t, with(f.agent("app", "alice"), "ask", "elicitation/create").Text(), "does not offer")

		held := hold(t, again, "other")
		wantText(t, with(alice, "ask", "elicitation/create").Text(), "cannot tell for which call")
		alice.Call("release").Text()
		wantText(t, next(t, held), `"progress":2`)
	})
	t.Run("revisions", func(t *testing.T) {
		reply := f.agent("app", "alice").Speaking(mcp.StatelessRevision).Request("server/discover", `{}`)
		wantText(t, reply.Want(http.StatusBadRequest, mcp.ReasonInvalid).Text(), "begin with initialize")
	})
	t.Run("sessions", func(t *testing.T) {
		again.Do(http.MethodDelete, "")
		again.Call("whoami").Want(http.StatusNotFound, "transport_session_unknown")

		// As at another replica: the session works, but not an answer to what was asked elsewhere.
		asking := with(bob, "ask", "elicitation/create")
		id := rawjson.At([]byte(next(t, asking))).Get("id")
		asking.Close()
		f.Restart()
		pid(t, bob)
		bob.Post(fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"result":{}}`, id)).Want(http.StatusNotFound, "transport_session_unknown")
	})
}

func TestSharedProcessKeepsPeopleApart(t *testing.T) {
	t.Parallel()
	f := start(t, model.Server{Shareable: true})
	alice, bob := f.session("alice"), f.session("bob")
	if pid(t, alice) != pid(t, bob) {
		t.Fatal("the process is not shared")
	}

	// All calls have the same id and progress token.
	hers, his := hold(t, alice, "hers"), hold(t, bob, "his")
	const cancel = `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`
	bob.Post(cancel).Want(http.StatusAccepted, daemontest.Allowed)
	bob.Call("release").Text()
	wantText(t, next(t, hers), `"progressToken":"p","progress":2,"message":"hers"`)
	wantText(t, next(t, hers), `"structuredContent":"hers"`, `"id":1}`)
	if text := his.Text(); strings.Contains(text, `"result"`) || f.read("notifications/cancelled") != 1 {
		t.Errorf("exactly bob's call should have been cancelled; it ended with %s", text)
	}

	for _, method := range []string{"elicitation/create", "sampling/createMessage", "roots/list"} {
		wantText(t, with(alice, "ask", method).Text(), "does not offer")
	}
	bob.Request("logging/setLevel", `{"level":"debug"}`).Want(http.StatusOK, daemontest.Allowed)
	if f.read("setLevel")+f.read(`"elicitation":`) != 0 {
		t.Error("one person's log level or capabilities reached the shared process")
	}

	const resource = `{"uri":"file:///a"}`
	hers, his = alice.Do(http.MethodGet, ""), bob.Do(http.MethodGet, "")
	alice.Request("resources/subscribe", resource).Want(http.StatusOK, daemontest.Allowed)
	bob.Request("resources/subscribe", resource).Want(http.StatusOK, daemontest.Allowed)
	bob.Request("resources/unsubscribe", resource).Want(http.StatusOK, daemontest.Allowed)
	if emitted := bob.Call("emit"); emitted.Events != nil {
		wantText(t, next(t, emitted), "emitted") // and no log line before it
	}
	wantText(t, next(t, hers), "resources/updated")
	wantText(t, next(t, his), "list_changed")
	if f.read("resources/unsubscribe") != 0 {
		t.Error("bob ended alice's subscription")
	}

	// A subscription outlives the process.
	bob.Call("crash").Text()
	bob.Call("emit").Text()
	if got := f.read("resources/subscribe"); got != 3 {
		t.Errorf("the programs saw %d subscriptions, want 3", got)
	}
}
