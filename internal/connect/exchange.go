package connect

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// maxTokenTries allows for a stale token in memory, and another in the file.
const maxTokenTries = 3

// send makes an HTTP request. It repeats it only after a 401, which the gateway
// gives to what has not run. Any other refusal is the caller's to read.
func (a *adapter) send(ctx context.Context, method string, header http.Header, body []byte, mayAsk bool) (*http.Response, error) {
	for try, rejected := 1, ""; ; try++ {
		t, err := a.tokens.get(ctx, rejected, mayAsk)
		if errors.Is(err, context.Canceled) {
			err = errStopping
		}
		if err != nil {
			return nil, failure(reasonNoToken, "%v%s", err, notSent)
		}
		resp, err := a.sendWith(ctx, t, method, header, body)
		if err != nil || resp.StatusCode != http.StatusUnauthorized {
			return resp, err
		}
		data, _ := mcp.ReadAll(resp.Body, resp.ContentLength, maxDocumentBytes) // the status says enough
		_ = resp.Body.Close()
		if method == http.MethodPost && bytes.Contains(data, []byte("used already")) {
			// Each proof is new, so something on the way has sent this request twice.
			return nil, failure(reasonUnavailable, "the request reached the gateway twice%s", mayHaveRun)
		}
		if try == maxTokenTries {
			return nil, failure(reasonNoToken, "%v", readProblem(resp.StatusCode, data, t.Access))
		}
		// A proof that is refused needs a new proof, and no new token.
		if !strings.Contains(resp.Header.Get("WWW-Authenticate"), "invalid_dpop_proof") {
			rejected = t.Access
		}
	}
}

func (a *adapter) sendWith(ctx context.Context, t *token, method string, header http.Header, body []byte) (*http.Response, error) {
	var connected atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}
	req, err := http.NewRequestWithContext(httptrace.WithClientTrace(ctx, trace), method, a.endpoint.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header = header.Clone()
	req.Header.Set("Authorization", t.Type+" "+t.Access)
	resp, err := t.prover.client(0).Do(req)
	switch {
	case err == nil:
		return resp, nil
	case connected.Load():
		return nil, brokenOff(ctx)
	}
	return nil, failure(reasonUnavailable, "%v%s", unreachable(err), notSent)
}

func brokenOff(ctx context.Context) error {
	if ctx.Err() != nil {
		return failure(reasonUnavailable, "it stopped waiting for the gateway%s", mayHaveRun)
	}
	return failure(reasonUnavailable, "the connection to the gateway ended before it answered%s", mayHaveRun)
}

func (a *adapter) replyTooLarge() error {
	return failure(reasonBadReply, "the reply is larger than the limit of %d bytes; ask for less, or raise --max-reply-size%s", a.MaxReplyBytes, mayHaveRun)
}

// problemIn reads a refusal from its body.
func problemIn(resp *http.Response, body []byte) *problem {
	_, access, _ := strings.Cut(resp.Request.Header.Get("Authorization"), " ")
	return readProblem(resp.StatusCode, body, access)
}

// tell sends a message that gets no answer.
func (a *adapter) tell(ctx context.Context, m *message, s *session) error {
	ctx, cancel := context.WithTimeout(ctx, 2*stepTimeout)
	defer cancel()
	resp, err := a.send(ctx, http.MethodPost, a.header(m, s), m.body, false)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 == 2 {
		return nil
	}
	body, _ := mcp.ReadAll(resp.Body, resp.ContentLength, maxDocumentBytes) // the status says enough
	return problemIn(resp, body)
}

// outcome is how a request was answered.
type outcome struct {
	reply  jsontext.Value
	status int
	// session is the one that answered, which for initialize is new.
	session *session
}

// exchange sends a request once, and passes on what comes before its answer.
func (a *adapter) exchange(ctx context.Context, m *message, header http.Header, s *session) (outcome, error) {
	resp, err := a.send(ctx, http.MethodPost, header, m.body, !m.own)
	if err != nil {
		return outcome{}, err
	}
	if m.Method == "initialize" {
		s = &session{id: resp.Header.Get(mcp.HeaderSession)}
	}
	o := outcome{status: resp.StatusCode, session: s}
	if isStream(resp) {
		o.reply, err = a.awaitAnswer(ctx, &stream{adapter: a, session: s, owed: m.ID}, resp.Body, !mcp.IsStateless(header.Get(mcp.HeaderVersion)))
		return o, err
	}
	defer resp.Body.Close()
	body, err := mcp.ReadAll(resp.Body, resp.ContentLength, a.MaxReplyBytes)
	if errors.Is(err, mcp.ErrTooLarge) {
		return o, a.replyTooLarge()
	} else if err != nil {
		return o, brokenOff(ctx)
	}
	switch top, err := rawjson.ParseObject(body); {
	case err == nil && isAnswer(top):
		o.reply = withID(body, top, m.ID)
		return o, nil
	case resp.StatusCode/100 == 2:
		return o, failure(reasonBadReply, "the gateway's reply (HTTP %d) is not a JSON-RPC answer%s", resp.StatusCode, mayHaveRun)
	}
	return o, problemIn(resp, body)
}

func isStream(resp *http.Response) bool {
	return resp.StatusCode == http.StatusOK && mcp.MediaType(resp.Header.Get("Content-Type")) == mcp.TypeSSE
}

func isAnswer(top rawjson.Object) bool {
	return top.Has("jsonrpc") && !top.Has("method") && (top.Get("result") != nil || top.Get("error").Kind() == jsontext.KindBeginObject)
}

// withID gives an answer its request's id. A refusal may have none.
func withID(data []byte, top rawjson.Object, id jsontext.Value) jsontext.Value {
	if mcp.IDKey(top.Get("id")) == mcp.IDKey(id) {
		return data
	}
	return top.With("id", id).Encode()
}

// request gets the answer to a request. It sends it a second time only where
// the first is known not to have run.
func (a *adapter) request(ctx context.Context, m *message) (jsontext.Value, error) {
	switch {
	case m.Method == "initialize":
		return a.initialize(ctx, m)
	case mcp.IsStateless(m.version()):
		return a.requestStateless(ctx, m)
	}
	s := a.current()
	o, err := a.exchange(ctx, m, a.header(m, s), s)
	if s.id != "" && problemCode(err) == reasonSessionGone {
		if s, err = a.restart(ctx, s, m.own); err != nil {
			return nil, err
		}
		o, err = a.exchange(ctx, m, a.header(m, s), s)
	}
	if err == nil {
		a.remember(s, m, o.reply)
	}
	return o.reply, err
}
