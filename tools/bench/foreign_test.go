package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const gatewayToken = "Bearer s3cret"

// fussyGateway ends MCP itself. It wants a token and its own session, renames
// the tools, drops progress, re-encodes each result as an event, and hangs up.
func fussyGateway(upstream string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body := must(io.ReadAll(r.Body))
		var request message
		_ = json.Unmarshal(body, &request) // a DELETE has no body
		switch {
		case r.Header.Get("Authorization") != gatewayToken:
			http.Error(w, "who are you?", http.StatusUnauthorized)
			return
		case request.Method != "initialize" && r.Header.Get(sessionHeader) != "own":
			http.Error(w, "initialize first", http.StatusBadRequest)
			return
		case request.Method == methodCall && !bytes.Contains(body, []byte(`"name":"up_`)):
			http.Error(w, "no such tool", http.StatusBadRequest)
			return
		case request.ID == nil:
			w.WriteHeader(http.StatusAccepted)
			return
		}
		resp, err := http.Post(upstream, "application/json", bytes.NewReader(bytes.Replace(body, []byte("up_"), nil, 1)))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		defer resp.Body.Close()
		answer, _, _ := reply{resp.StatusCode, resp.Header, must(io.ReadAll(resp.Body))}.answer(request.ID) // the load notices
		var result object
		_ = json.Unmarshal(bytes.ReplaceAll(answer.Result, []byte(`{"name":"`), []byte(`{"name":"up_`)), &result)
		w.Header().Set(sessionHeader, "own")
		w.Header().Set("Connection", "close")
		sendEvent(w, string(must(json.Marshal(object{"jsonrpc": "2.0", "id": request.ID, "result": result, "extra": true}))))
	}
}

// onWrite is a log that acts on what it is told.
type onWrite func(text string)

func (f onWrite) Write(text []byte) (int, error) {
	f(string(text))
	return len(text), nil
}

func TestAnotherGateway(t *testing.T) {
	listen, dir := "127.0.0.1:"+must(freePort()), t.TempDir()
	gateway := serve(t, fussyGateway("http://"+listen+fullPath))
	write := func(name, text string) string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	headers := "other=" + write("headers", "Authorization: "+gatewayToken+"\r\n\n")
	args := func(url string, more ...string) []string {
		return append(quickly("--peers", baselinePeer, "--only", "small-1,session,sse,list", "--upstream-listen", listen, "--peer", "other="+url), more...)
	}

	t.Run("is awaited and measured", func(t *testing.T) {
		var out strings.Builder
		log := onWrite(func(text string) {
			if strings.Contains(text, "for other to front http://"+listen+"/mcp") {
				write("pid", fmt.Sprintln(os.Getpid()))
			}
		})
		if err := run(t.Context(), args(gateway, "--peer-headers", headers, "--peer-prefix", "other=up_", "--peer-pid", "other="+filepath.Join(dir, "pid")), &out, log); err != nil {
			t.Fatal(err)
		}
		wantMatches(t, out.String(), `(?s)(`+measuredRow("other")+`.*){4}`)
	})

	for want, args := range map[string][]string{
		"HTTP 401":                      args(gateway),
		"no such tool":                  args(gateway, "--peer-headers", headers),
		"line 1 of":                     args(gateway, "--peer-headers", "other="+write("token", gatewayToken)),
		"cannot read its file":          args(gateway, "--peer-headers", "other=Authorization: "+gatewayToken),
		"is no process id":              args(gateway, "--peer-pid", "other=0"),
		"were due at the upstream, and": args(serve(t, must(newUpstream(nil))) + fullPath),
	} {
		t.Run(want, func(t *testing.T) {
			var log strings.Builder
			err := run(t.Context(), append(args, "--peer-wait", "0"), &log, &log)
			wantError(t, err, want)
			wantError(t, err, "It must front http://"+listen+"/mcp")
			if said := fmt.Sprint(&log, err); strings.Contains(said, "s3cret") {
				t.Errorf("the token shows in: %s", said)
			}
		})
	}
}
