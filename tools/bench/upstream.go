package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync/atomic"
)

// toolResult is the result of every tools/call.
const toolResult = `{"content":[{"type":"text","text":"#42 Export drops the last row (open)"}]}`

var upstreamResults = map[string]string{
	"initialize": `{"protocolVersion":"` + revision + `","capabilities":{"tools":{}},"serverInfo":{"name":"bench","version":"1"}}`,
	"tools/list": `{"tools":[{"name":"` + toolName + `","inputSchema":{"type":"object"}}]}`,
	"tools/call": toolResult,
}

// newUpstream returns an MCP server that does as little as it can, to leave the
// machine to the proxies. GET /calls says how many tool calls it has answered.
func newUpstream([]string) (http.Handler, error) {
	var calls atomic.Int64
	mux := http.NewServeMux()
	mux.HandleFunc("GET /calls", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, calls.Load()) })
	mux.HandleFunc("POST /mcp", func(w http.ResponseWriter, r *http.Request) {
		var msg struct {
			ID     json.RawMessage
			Method string
		}
		if err := json.NewDecoder(r.Body).Decode(&msg); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		if msg.ID == nil {
			w.WriteHeader(http.StatusAccepted)
			return
		}
		if msg.Method == "tools/call" {
			calls.Add(1)
		}
		w.Header().Set("Content-Type", "application/json")
		if result, ok := upstreamResults[msg.Method]; ok {
			fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":%s}`, msg.ID, result)
		} else {
			fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"error":{"code":-32601,"message":"method not found"}}`, msg.ID)
		}
	})
	return mux, nil
}

func upstreamCalls(ctx context.Context, origin string) (n int64, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, origin+"/calls", nil)
	if err == nil {
		err = fetchJSON(req, &n)
	}
	return n, err
}
