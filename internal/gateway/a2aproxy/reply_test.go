package a2aproxy_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const peerKey = "the-key-of-the-peer-0123456789"

// startScripted starts a gate before a peer that says what no real one would.
func startScripted(t *testing.T) (*daemontest.Scripted, daemontest.Agent) {
	c := daemontest.StartControlled(t)
	c.Put(&model.Server{Host: "acme", Name: "peer", URL: c.Up.URL, Protocol: model.A2A, Headers: map[string]model.Secret{"X-Key": peerKey}},
		&model.Grant{Host: "acme", Server: "peer", Name: "alice", Human: "alice@example.com", MaxTrust: model.High})
	return c.Up, daemontest.NewAgent(t, c.GatewayURL+"/a2a/peer", c.Token("acme", "peer", "alice@example.com", "helper", model.High))
}

func TestWhatAPeerMayAnswer(t *testing.T) {
	up, alice := startScripted(t)
	const json, stream, result = "application/json", "text/event-stream", `{"jsonrpc":"2.0","id":1,"result":{}}`
	for name, tc := range map[string]struct {
		status            int
		contentType, body string
		want              string
	}{
		"a result":                 {200, json, result, allowed},
		"a page":                   {200, "text/html", "<html>secret", "upstream_bad_reply"},
		"a batch":                  {200, json, `[{"result":"secret"}]`, "upstream_bad_reply"},
		"neither result nor error": {200, json, `{"other":"secret"}`, "upstream_bad_reply"},
		"two spellings of result":  {200, json, `{"result":{},"Result":"secret"}`, "upstream_bad_reply"},
		"a page with HTTP 404":     {404, "text/html", "<html>secret", "upstream_unavailable"},
		"HTTP 401":                 {401, json, `{"error":{"message":"secret"}}`, "upstream_unauthorized"},
		"HTTP 403":                 {403, json, `{"error":{"message":"secret"}}`, "upstream_unauthorized"},
		"a stream":                 {200, stream, ": comment\n\nevent: other\ndata: secret\n\ndata: " + result + "\n\n", allowed},
		"a stream that turns bad":  {200, stream, "data: " + result + "\n\ndata: secret\n\n", "upstream_bad_reply"},
		"a stream with no answer":  {200, stream, ": comment\n\n", "upstream_unavailable"},
	} {
		up.Script(func(x *daemontest.Exchange) { x.Write(tc.status, tc.contentType, tc.body) })
		reply := alice.Request("SendStreamingMessage", say("x", "", ""))
		if reply.Status != http.StatusOK || reply.Outcome() != tc.want || strings.Contains(reply.Text(), "secret") {
			t.Errorf("%s: HTTP %d %s", name, reply.Status, reply.Text())
		}
		up.WantReceived(t, 1)
	}
}

func TestAPeersErrorHasNoResultAndNoCredential(t *testing.T) {
	up, alice := startScripted(t)
	up.Script(func(x *daemontest.Exchange) {
		x.Write(http.StatusOK, "application/json", `{"jsonrpc":"2.0","id":1,"result":{"tasks":["another's"]},"error":{"code":-32602,"message":"bad `+peerKey+`"}}`)
	})
	text := alice.Request("ListTasks", "{}").Text()
	daemontest.WantAt(t, text, "error.code", "-32602", "result", "")
	daemontest.WantWithout(t, text, peerKey)
}

func TestOnlyA2AsHeadersPass(t *testing.T) {
	up, alice := startScripted(t)
	up.Script(func(x *daemontest.Exchange) {
		x.W.Header().Set("A2A-Extensions", "granted")
		x.W.Header().Set("Set-Cookie", "peer=1")
		x.Answer("{}")
	})
	reply := alice.With("A2A-Extensions", "asked", "Cookie", "agent=1", "X-Key", "forged").Request("SendMessage", say("x", "", "")).Want(http.StatusOK, allowed)
	sent := up.WantReceived(t, 1)[0].R.Header
	if sent.Get("A2A-Extensions") != "asked" || sent.Get("X-Key") != peerKey || sent.Get("Cookie")+sent.Get("Authorization") != "" {
		t.Errorf("the peer got %v", sent)
	}
	if reply.Header.Get("A2A-Extensions") != "granted" || reply.Header.Get("Set-Cookie") != "" {
		t.Errorf("the agent got %v", reply.Header)
	}
}

func TestAListIsFilteredInAnyShape(t *testing.T) {
	up, alice := startScripted(t)
	up.Script(func(x *daemontest.Exchange) { x.Answer(`{"task":{"id":"own"}}`) })
	alice.Request("SendMessage", say("x", "", "")).Want(http.StatusOK, allowed)
	const tasks = `[{"id":"other"},{"id":"own"},{"id":"own","ID":"other"},{},7]`
	for list, want := range map[string]string{
		tasks: `[{"id":"own"}]`,
		`{"nextPageToken":"n","Tasks":` + tasks + `,"tasks":` + tasks + `}`: `{"nextPageToken":"n","tasks":[{"id":"own"}],"totalSize":1}`,
	} {
		up.Script(func(x *daemontest.Exchange) { x.Answer(list) })
		daemontest.WantAt(t, alice.Request("ListTasks", "{}").Text(), "result", want)
	}
}
