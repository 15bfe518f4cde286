package stdio

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	// maxCalls is for each session.
	maxCalls = 256
	// streamAfter is when a call with no answer yet becomes an event stream, which can be kept alive.
	streamAfter = time.Second

	reasonUnavailable = "upstream_unavailable"
	reasonBadReply    = "upstream_bad_reply"
	notReading        = "its program is not reading its input"
)

// call is a client's request that a process has yet to answer.
type call struct {
	process *process
	session *session
	out     *stream
	method  string
	// id and token are what the process knows as the client's id and progress token.
	id                    int64
	token                 string
	clientID, clientToken jsontext.Value
	// subscribes is the resource that the call added to the session's.
	subscribes           string
	streams, sessionless bool
	// written is set once the request is on its way to the program, which may then have run it.
	written bool
	// serverRequests holds the program's open requests: its own id for each, by the id that the client sees.
	serverRequests map[string]jsontext.Value
	// failTimer fails the call some time after unreadable output that may have been its answer.
	failTimer *time.Timer
}

func number(n int64) jsontext.Value { return strconv.AppendInt(nil, n, 10) }

func (pr *process) call(ctx context.Context, sess *session, r *request) (*call, error) {
	if len(sess.calls) >= maxCalls {
		return nil, notSent("this session has %d calls under way, which is the limit", maxCalls)
	}
	pr.lastID++
	c := &call{
		process: pr, session: sess, out: newStream(ctx), method: r.method, id: pr.lastID, clientID: r.message.Get("id").Clone(),
		streams: r.streams, sessionless: r.sessionless, serverRequests: map[string]jsontext.Value{},
	}
	message := r.message.With("id", number(c.id))
	if meta := rawjson.At(r.params.Get("_meta")); meta.Has("progressToken") {
		// Random, so that a caller cannot guess another's token and slip it past us under a look-alike key.
		c.token, c.clientToken = rand.Text(), meta.Get("progressToken").Clone()
		message = message.With("params", r.params.With("_meta", meta.With("progressToken", rawjson.Quote(c.token)).Encode()).Encode())
	}
	if !pr.write(message.Encode(), c) {
		return nil, notSent(notReading)
	}
	if uri, _ := r.params.String("uri"); r.method == "resources/subscribe" && !sess.subscribed[uri] {
		c.subscribes, sess.subscribed[uri] = uri, true
	}
	pr.calls[c.id], sess.calls[c] = c, true
	// No stream can be resumed, so a client that hangs up has no use for the answer.
	c.out.onHangUp(func() {
		pr.pool.mu.Lock()
		defer pr.pool.mu.Unlock()
		c.cancel()
	})
	return c, nil
}

// await returns the answer as JSON if it is quick and alone, and else a stream.
func (c *call) await() (*http.Response, error) {
	var timeout <-chan time.Time
	if c.streams {
		timeout = time.After(streamAfter)
	}
	select {
	case <-c.out.wake:
	case <-timeout:
	case <-c.out.ctx.Done():
	}
	answer, err := c.out.outcome()
	if answer == nil && err == nil {
		if c.out.ctx.Err() == nil {
			return c.out.response(), nil
		}
		err = &upstream.ProgramError{What: "its program did not answer in time", Sent: true}
	}
	c.out.hangUp()
	if err != nil {
		return nil, err
	}
	return respond(http.StatusOK, answer), nil
}

func (c *call) pending() bool { return c.process.calls[c.id] == c }

// offer sends the client a message ahead of the answer.
func (c *call) offer(message []byte) bool { return c.streams && c.out.offer(message) }

func (c *call) stopFailTimer() {
	if c.failTimer != nil {
		c.failTimer.Stop()
		c.failTimer = nil
	}
}

func (c *call) finish(answer []byte, err error) {
	pr, sess := c.process, c.session
	delete(pr.calls, c.id)
	delete(sess.calls, c)
	c.stopFailTimer()
	for _, own := range c.serverRequests {
		pr.write(refusal(own, mcp.CodeInvalidRequest, "the call that this was asked for has ended"), nil)
	}
	pr.usedAt = time.Now()
	c.out.end(answer, err)
	if c.sessionless && !sess.ended {
		sess.slot.forget(sess)
	}
}

// fail ends a call that will get no answer. It is never sent again.
func (c *call) fail(reason, what string) {
	if !c.written || c.session.slot.discovery != "" {
		c.finish(nil, &upstream.ProgramError{What: what, Sent: c.written})
		return
	}
	c.finish((&mcp.Error{
		Code: mcp.CodeUpstreamFailed, Data: mcp.ErrorData{Reason: reason},
		Message: fmt.Sprintf("upstream failed: server %q: %s. The call may have run; check before you repeat it.", c.session.slot.server, what),
	}).Response(c.clientID), nil)
}

// cancel ends a call whose answer is no longer wanted.
func (c *call) cancel() {
	if c.pending() {
		c.finish(nil, nil)
		c.abandon()
	}
}

// abandon tells the process that the call is over, and checks that it has not hung.
func (c *call) abandon() {
	pr := c.process
	if c.written {
		pr.write(mcpclient.EncodeCancellation(number(c.id)), nil)
		maps.DeleteFunc(pr.abandoned, func(_ *session, at time.Time) bool { return time.Since(at) > abandonedCallTTL })
		pr.abandoned[c.session] = time.Now()
	}
	pr.probe()
}
