package mcpproxy_test

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const ping = `{"jsonrpc":"2.0","id":1,"method":"ping"}`

func TestBadInputNeverReachesTheServer(t *testing.T) {
	gate, up, alice := scripted(t, func(c *daemon.Config) { c.MaxRequestSize = 1000 })
	nested := func(depth int) string {
		return ping[:len(ping)-1] + `,"a":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
	}
	padded := func(size int) string { return ping + strings.Repeat(" ", size-len(ping)) }
	for name, tc := range map[string]struct {
		body    string
		header  []string
		status  int
		outcome string
	}{
		"batch":            {"[" + ping + "]", nil, 400, "invalid_request"},
		"second message":   {ping + ping, nil, 400, "invalid_request"},
		"two names":        {`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get_issue","NAME":"delete_repo"}}`, nil, 400, "invalid_request"},
		"no body":          {"", nil, 400, "invalid_request"},
		"reserved method":  {`{"jsonrpc":"2.0","id":1,"method":"transport/stream"}`, nil, 400, "method_not_allowed"},
		"deepest":          {nested(128), nil, 200, allowed},
		"too deep":         {nested(129), nil, 400, "invalid_request"},
		"largest":          {padded(1000), nil, 200, allowed},
		"too large":        {padded(1001), nil, 413, "request_too_large"},
		"UTF-8":            {ping, []string{"Content-Type", `Application/JSON; charset="UTF-8"`}, 200, allowed},
		"UTF-7":            {ping, []string{"Content-Type", "application/json; charset=utf-7"}, 415, "invalid_request"},
		"two charsets":     {ping, []string{"Content-Type", "application/json; charset=utf-8; charset=utf-16"}, 415, "invalid_request"},
		"form":             {ping, []string{"Content-Type", "text/plain"}, 415, "invalid_request"},
		"no content type":  {ping, []string{"Content-Type", ""}, 415, "invalid_request"},
		"compressed":       {ping, []string{"Content-Encoding", "gzip"}, 415, "invalid_request"},
		"identity-encoded": {ping, []string{"Content-Encoding", "identity"}, 200, allowed},
		"two versions":     {ping, []string{mcp.HeaderVersion, legacy, mcp.HeaderVersion, modern}, 400, "invalid_request"},
	} {
		reply := alice.With(tc.header...).Do("POST", tc.body)
		if reached := len(up.Take()) > 0; reply.Status != tc.status || reply.Outcome() != tc.outcome || reached != (tc.outcome == allowed) {
			t.Errorf("%s: got %d %s; reached the upstream: %t", name, reply.Status, reply.Text(), reached)
		}
		if records := gate.Audit("event=call"); (records[len(records)-1].Decision == audit.Allow) != (tc.outcome == allowed) {
			t.Errorf("%s: recorded as %+v", name, records[len(records)-1])
		}
	}
	alice.Do("PUT", ping).Want(405, "http_method_not_allowed")
	up.WantReceived(t, 0)
}

func TestBodyFraming(t *testing.T) {
	_, up, alice := scripted(t, func(c *daemon.Config) { c.ReadTimeout = 2 * time.Second })
	address := strings.TrimSuffix(strings.TrimPrefix(alice.URL, "http://"), "/mcp")
	for name, tc := range map[string]struct {
		rest   string
		status int
	}{
		"chunked":                {fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(ping), ping), 200},
		"broken chunks":          {fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\nzz\r\n", len(ping), ping), 400},
		"claims too much":        {fmt.Sprintf("Content-Length: %d\r\n\r\n", 16<<20+1), 413},
		"the most, and too slow": {fmt.Sprintf("Content-Length: %d\r\n\r\n%s", 16<<20, ping), 408},
	} {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		fmt.Fprintf(conn, "POST /mcp HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\n%s", address, alice.Token, tc.rest)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		resp.Body.Close()
		if reached := len(up.Take()) > 0; resp.StatusCode != tc.status || reached != (tc.status == 200) {
			t.Errorf("%s: got %d, want %d; reached the upstream: %t", name, resp.StatusCode, tc.status, reached)
		}
	}
}

func TestMirrors(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetGrant("alice", readOnly)
	const method, name, mismatch = mcp.HeaderMethod, mcp.HeaderName, mcp.ReasonHeaderMismatch
	for _, tc := range []struct {
		revision, tool  string
		header          []string
		want, forwarded string
	}{
		{modern, "get_issue", []string{method, "tools/call", name, "get_issue"}, allowed, "get_issue"},
		{modern, "get_issue", []string{method, "tools/call", name, "=?base64?Z2V0X2lzc3Vl?="}, allowed, "=?base64?Z2V0X2lzc3Vl?="},
		{modern, "get_issue", []string{method, "tools/call", name, "=?base64?!?="}, mismatch, ""},
		{modern, "get_issue", []string{method, "tools/call"}, mismatch, ""},
		{modern, "get_issue", []string{name, "get_issue"}, mismatch, ""},
		{modern, "get_issue", []string{method, "Tools/Call", name, "get_issue"}, mismatch, ""},
		{modern, "get_issue", []string{method, "tools/call", name, "get_issue", name, "delete_repo"}, mismatch, ""},
		{modern, "delete_repo", []string{method, "tools/call", name, "get_issue"}, mismatch, ""},
		{legacy, "delete_repo", []string{method, "tools/call", name, "get_issue"}, "side_effect_not_allowed", ""},
		{"", "delete_repo", []string{method, "ping"}, "side_effect_not_allowed", ""},
		{legacy, "get_issue", []string{method, "tools/call", name, "delete_repo"}, allowed, ""},
	} {
		reply := alice.Speaking(tc.revision).With(tc.header...).With("Mcp-Param-Region", "eu").
			Do("POST", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"`+tc.tool+`"}}`)
		received := up.Take()
		switch e, id := reply.Failure(); {
		case reply.Outcome() != tc.want || (len(received) == 1) != (tc.want == allowed):
			t.Errorf("%+v: got %s after %d upstream requests", tc, reply.Text(), len(received))
		case tc.want == mismatch && (reply.Status != 400 || e.Code != -32020 || id != "1"):
			t.Errorf("%+v: got %d %s", tc, reply.Status, reply.Text())
		case tc.want == allowed && (received[0].R.Header.Get(name) != tc.forwarded || received[0].R.Header.Get("Mcp-Param-Region") != "eu"):
			t.Errorf("%+v: forwarded %v", tc, received[0].R.Header)
		}
	}
}
