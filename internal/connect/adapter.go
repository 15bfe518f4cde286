package connect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	// maxPending limits the requests in flight, and apart from them the other messages.
	maxPending = 1000
	// maxDepth is only a backstop: the gateway has its own limit.
	maxDepth = 10000
	// drainTimeout is how long requests may still take once stdin has ended.
	drainTimeout = time.Minute
)

var (
	errStopping  = errors.New("it is stopping")
	errCancelled = errors.New("the client cancelled the request")
)

// adapter relays between stdio and Streamable HTTP.
type adapter struct {
	*gateway
	tokens *tokenCache
	ctx    context.Context
	stop   context.CancelCauseFunc
	// work counts the goroutines that relay the client's messages, and background the rest.
	work, background sync.WaitGroup
	oneWay           chan struct{}
	// barrier is closed once the last initialize or notification has been sent.
	// Later messages wait for it, to keep their order. Only the reading loop uses it.
	barrier chan struct{}

	writing sync.Mutex
	stdout  io.Writer

	// restarting lets one request at a time replace a lost session.
	restarting sync.Mutex
	tools      toolHeaders

	mu             sync.Mutex
	session        *session
	calls          map[string]*call
	serverRequests map[string]serverRequest
}

// message is a message to the gateway.
type message struct {
	mcp.Message
	body []byte
	// paramHeaders repeat some of a call's arguments, from 2026-07-28 on.
	paramHeaders http.Header
	// internal is set if the client did not send it. It then opens no browser.
	internal bool
}

// call is a request that the client waits for.
type call struct {
	cancel       context.CancelCauseFunc
	subscription bool
}

func newAdapter(ctx context.Context, g *gateway, tokens *tokenCache, stdout io.Writer) *adapter {
	a := &adapter{
		gateway: g, tokens: tokens, stdout: stdout, oneWay: make(chan struct{}, maxPending), barrier: make(chan struct{}),
		session: new(session), calls: map[string]*call{}, serverRequests: map[string]serverRequest{},
	}
	a.ctx, a.stop = context.WithCancelCause(ctx)
	close(a.barrier)
	return a
}

func (a *adapter) run(stdin io.Reader) error {
	defer a.finish()
	for lines, ended := a.lines(stdin); ; {
		select {
		case l := <-lines:
			a.accept(l)
		case <-a.ctx.Done():
			return nil
		case err := <-ended:
			if errors.Is(err, io.EOF) {
				return nil
			}
			return fmt.Errorf("reading stdin: %w", err)
		}
	}
}

// finish lets what was sent be answered, and ends the transport session.
func (a *adapter) finish() {
	a.mu.Lock()
	for _, c := range a.calls {
		if c.subscription {
			c.cancel(errCancelled)
		}
	}
	a.mu.Unlock()
	defer time.AfterFunc(drainTimeout, func() { a.stop(errStopping) }).Stop()
	a.work.Wait()
	a.stop(errStopping)
	a.background.Wait()
	a.endSession(a.current())
}

func (a *adapter) accept(l line) {
	if l.tail != nil {
		a.reject(l, invalid(reasonTooLarge, "the message is larger than the limit of %d bytes; send less, or raise --max-request-size", a.MaxRequestBytes))
		return
	}
	scanned, _, refusal := mcp.ScanEnvelope(l.text, maxDepth)
	switch m := (&message{Message: scanned, body: l.text}); {
	case refusal != nil:
		a.reject(l, refusal)
	case m.IsRequest():
		a.startCall(m)
	case m.Method == "":
		a.startOneWay(func() { a.answer(m) }) // it skips the barrier: the server may be waiting for it
	case m.Method == "notifications/cancelled":
		a.cancel(m)
	default:
		before, done := a.barrier, make(chan struct{})
		a.barrier = done
		a.startOneWay(func() {
			defer close(done)
			<-before
			a.notify(m)
		})
	}
}

// reject answers a line that cannot be sent, under its id if it shows one.
func (a *adapter) reject(l line, refusal *mcp.Error) {
	if batch, err := rawjson.ParseArray(l.text); err == nil && len(batch) > 0 && len(batch) <= maxPending {
		for _, element := range batch {
			a.rejectOne(line{text: element}, refusal)
		}
		return
	}
	a.rejectOne(l, refusal)
}

func (a *adapter) rejectOne(l line, refusal *mcp.Error) {
	top := rawjson.At(l.text) // as much as can be read
	has := func(name string) bool {
		return slices.ContainsFunc(top, func(m rawjson.Member) bool { return m.Name == name })
	}
	id := top.Get("id")
	if found := lastID.FindSubmatch(l.tail); id == nil && found != nil {
		id = found[1]
	}
	if id.Kind() != jsontext.KindString && id.Kind() != jsontext.KindNumber || len(id) > mcp.MaxIDBytes || !id.IsValid() {
		id = nil
	}
	if id != nil && !has("method") && (has("result") || has("error")) {
		// The id is the server's, so it is the server that waits.
		a.logf("an answer to the server was not sent: %v", refusal)
		a.startOneWay(func() { a.answer(&message{Message: mcp.Message{ID: id}, body: refusal.Response(id)}) })
		return
	}
	a.write(refusal.Response(id))
}

func (a *adapter) startOneWay(send func()) {
	a.oneWay <- struct{}{}
	a.work.Go(func() {
		defer func() { <-a.oneWay }()
		send()
	})
}

func (a *adapter) startCall(m *message) {
	ctx, cancel := context.WithCancelCause(a.ctx)
	key, c := mcp.IDKey(m.ID), &call{cancel, m.Method == "subscriptions/listen"}
	if refusal := a.track(key, c); refusal != nil {
		cancel(nil)
		a.write(refusal.Response(m.ID))
		return
	}
	before, done := a.barrier, make(chan struct{})
	if m.Method == "initialize" {
		a.barrier = done
	}
	a.work.Go(func() {
		defer close(done)
		defer cancel(nil)
		<-before
		reply, err := a.request(ctx, m)
		a.mu.Lock()
		if a.calls[key] == c {
			delete(a.calls, key)
		}
		a.mu.Unlock()
		switch {
		case errors.Is(context.Cause(ctx), errCancelled):
		case err != nil:
			a.logf("%s failed: %v", m.Method, asFailure(err))
			a.write(asFailure(err).rpcError().Response(m.ID))
		default:
			a.write(responseTo(m.ID, reply.Response))
		}
	})
}

func (a *adapter) track(key string, c *call) *mcp.Error {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.calls[key] != nil:
		return invalid(mcp.ReasonInvalid, "an earlier request with this id has had no answer; use a new id")
	case len(a.calls) >= maxPending:
		return failed(reasonTooMany, notSent, "%d requests wait for an answer, which is the limit", maxPending).rpcError()
	}
	a.calls[key] = c
	return nil
}

// cancel hangs up on a request. Only in a transport session must the server be
// told too. Outside one, the id could be that of someone else's request.
func (a *adapter) cancel(m *message) {
	key := mcp.IDKey(rawjson.At(m.body, "params").Get("requestId"))
	a.mu.Lock()
	c, s := a.calls[key], a.session
	delete(a.calls, key)
	a.mu.Unlock()
	if c == nil {
		return
	}
	c.cancel(errCancelled)
	if s.ID != "" {
		a.startOneWay(func() { a.notify(m) })
	}
}

// notify sends a notification. The client expects no answer, so a failure goes to stderr.
func (a *adapter) notify(m *message) {
	s := a.current()
	if err := a.post(a.ctx, m.body, s.Session); err != nil && a.ctx.Err() == nil {
		a.logf("%s was not delivered: %v", m.Method, err)
	}
	if m.Method == mcp.MethodInitialized {
		a.startListening(s)
	}
}
