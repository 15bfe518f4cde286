package main

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
)

// The upstream's MCP endpoints, which differ only in how many tools they list.
const (
	fullPath  = "/mcp"
	shortPath = "/short/mcp"
)

const (
	sessionHeader = "Mcp-Session-Id"
	sessionPrefix = "bench-"
	eventStream   = "text/event-stream"

	smallResult      = `{"content":[{"type":"text","text":"#42 Export drops the last row (open)"}]}`
	initializeResult = `{"protocolVersion":"` + revision + `","capabilities":{"tools":{},"logging":{}},"serverInfo":{"name":"bench","version":"1"}}`
	// announcement is what every open stream gets on request.
	announcement = `{"jsonrpc":"2.0","method":"notifications/message","params":{"level":"info","data":"still here"}}`
)

// form is how the upstream frames a result.
type form string

const (
	asJSON  form = "JSON"
	asEvent form = "event"
	// asEventIDLast has the id after the result, as the TypeScript SDK writes it.
	asEventIDLast form = "event, id last"
)

// largeResult returns a result of that many bytes: source code, with its escapes.
func largeResult(size int) []byte {
	const start, end = `{"content":[{"type":"text","text":"`, `"}]}`
	const line = `\tif err := export(rows[:len(rows)-1]); err != nil { return fmt.Errorf(\"export → %w\", err) }\n`
	room := max(0, size-len(start)-len(end))
	result := append(make([]byte, 0, size), start...)
	for range room / len(line) {
		result = append(result, line...)
	}
	return append(result, strings.Repeat(" ", room%len(line))+end...)
}

// mcpServer does as little as it can, to leave the machine to the proxies.
type mcpServer struct {
	calls, inSession, lists, streams atomic.Int64
	// large holds results by their size.
	large sync.Map
	// next is closed, and replaced, to make an announcement.
	next atomic.Pointer[chan struct{}]
}

func newUpstream([]string) (http.Handler, error) {
	s := new(mcpServer)
	s.next.Store(new(make(chan struct{})))
	mux := http.NewServeMux()
	for path, tools := range map[string][]tool{fullPath: allTools(), shortPath: calledTools} {
		list := toolList(tools)
		mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) { s.answer(w, r, list) })
		mux.HandleFunc("GET "+path, s.stream)
		mux.HandleFunc("DELETE "+path, func(http.ResponseWriter, *http.Request) {})
	}
	report := func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(counts{s.calls.Load(), s.inSession.Load(), s.lists.Load(), s.streams.Load()})
	}
	mux.HandleFunc("GET /counts", report)
	mux.HandleFunc("POST /announce", func(w http.ResponseWriter, r *http.Request) {
		close(*s.next.Swap(new(make(chan struct{}))))
		report(w, r)
	})
	return mux, nil
}

func (s *mcpServer) answer(w http.ResponseWriter, r *http.Request, list []byte) {
	var msg struct {
		ID     json.RawMessage
		Method string
		Params struct {
			Meta      struct{ ProgressToken json.RawMessage } `json:"_meta"`
			Arguments struct {
				Bytes int
				Form  form
			}
		}
	}
	if err := json.NewDecoder(r.Body).Decode(&msg); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	switch {
	case msg.Method == methodCall:
		s.calls.Add(1)
		if strings.HasPrefix(r.Header.Get(sessionHeader), sessionPrefix) {
			s.inSession.Add(1)
		}
	case msg.Method == methodList && len(msg.ID) == len(firstIDText): // a gateway also lists for itself
		s.lists.Add(1)
	}
	switch token, arguments := msg.Params.Meta.ProgressToken, msg.Params.Arguments; {
	case msg.ID == nil:
		w.WriteHeader(http.StatusAccepted)
	case msg.Method == methodCall && arguments.Bytes > 0:
		writeResult(w, arguments.Form, msg.ID, s.largeResult(arguments.Bytes))
	case msg.Method == methodCall && token != nil:
		sendEvent(w, `{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":`+string(token)+`,"progress":1,"total":2}}`)
		writeResult(w, asEvent, msg.ID, []byte(smallResult))
	case msg.Method == methodCall:
		writeResult(w, asJSON, msg.ID, []byte(smallResult))
	case msg.Method == methodList:
		writeResult(w, asJSON, msg.ID, list)
	case msg.Method == "initialize":
		w.Header().Set(sessionHeader, sessionPrefix+rand.Text())
		writeResult(w, asJSON, msg.ID, []byte(initializeResult))
	case msg.Method == "ping", msg.Method == "logging/setLevel":
		writeResult(w, asJSON, msg.ID, []byte("{}"))
	default:
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"jsonrpc":"2.0","id":`+string(msg.ID)+`,"error":{"code":-32601,"message":"method not found"}}`)
	}
}

func (s *mcpServer) largeResult(size int) []byte {
	result, ok := s.large.Load(size)
	if !ok {
		result, _ = s.large.LoadOrStore(size, largeResult(size))
	}
	return result.([]byte)
}

// writeResult ignores errors, like all writes here: the load notices what is lost.
func writeResult(w http.ResponseWriter, f form, id, result []byte) {
	before, after := `{"jsonrpc":"2.0","id":`+string(id)+`,"result":`, "}"
	if f == asEventIDLast {
		before, after = `{"result":`, `,"jsonrpc":"2.0","id":`+string(id)+"}"
	}
	if f == asJSON {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Length", strconv.Itoa(len(before)+len(result)+len(after)))
	} else {
		w.Header().Set("Content-Type", eventStream)
		before, after = "event: message\ndata: "+before, after+"\n\n"
	}
	_, _ = io.WriteString(w, before)
	_, _ = w.Write(result)
	_, _ = io.WriteString(w, after)
}

func sendEvent(w http.ResponseWriter, message string) {
	w.Header().Set("Content-Type", eventStream)
	_, _ = io.WriteString(w, "event: message\ndata: "+message+"\n\n")
	_ = http.NewResponseController(w).Flush()
}

// stream is silent but for announcements.
func (s *mcpServer) stream(w http.ResponseWriter, r *http.Request) {
	next := *s.next.Load()
	s.streams.Add(1)
	defer s.streams.Add(-1)
	w.Header().Set("Content-Type", eventStream)
	_ = http.NewResponseController(w).Flush()
	for {
		select {
		case <-r.Context().Done():
			return
		case <-next:
			next = *s.next.Load()
			sendEvent(w, announcement)
		}
	}
}
