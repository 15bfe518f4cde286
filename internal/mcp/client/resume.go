package client

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	minPause, maxPause = 100 * time.Millisecond, 5 * time.Second
	// minResumes keeps a server that asks for long pauses from using up the timeout at once.
	minResumes = 6
)

// ResumePolicy is for a stream that ends before its response. In the revisions with
// sessions a server may end one on purpose, and the client then asks for the rest with GET.
type ResumePolicy struct {
	// Timeout limits the pauses since the last new event. If it is 0, no stream is resumed.
	Timeout time.Duration
	// Retry goes on after a GET that fails in the transport, or with an [IsTemporary] status.
	Retry bool
}

// IsTemporary reports whether a GET that got an HTTP status could succeed later.
// A 409 says that the server has not yet noticed the end of the last stream.
func IsTemporary(status int) bool {
	return status >= 500 || status == http.StatusTooManyRequests || status == http.StatusConflict
}

func (c *Client) canResume(reply *Reply, err error) bool {
	return c.options.Resume.Timeout > 0 && reply.Request.ID != nil && !reply.Answered() && reply.LastEventID != "" &&
		!errors.Is(err, mcp.ErrTooLarge) && !mcp.IsStateless(reply.Request.Header.Get(mcp.HeaderVersion))
}

// resume asks for the rest of a stream. The reply keeps its first status, so that a
// 404 here is not taken for a lost session, after which a caller would repeat the request.
func (c *Client) resume(ctx context.Context, reply *Reply) error {
	req, policy := reply.Request, c.options.Resume
	session := Session{Version: req.Header.Get(mcp.HeaderVersion), ID: reply.sessionID()}
	reply.Resumed = true
	tries, waited := 0, time.Duration(0)
	for tries < minResumes || waited < policy.Timeout {
		pause := max(reply.Retry, min(minPause<<min(tries, 8), maxPause))
		if !delay.For(ctx, pause) {
			return nil
		}
		tries, waited = tries+1, waited+pause

		get := session.newGet(reply.LastEventID, req.OnMessage)
		get.ID = req.ID
		next := &Reply{Request: get, LastEventID: reply.LastEventID, Retry: reply.Retry}
		err := c.transport.Send(ctx, get, next)
		if !next.IsStream() {
			if policy.Retry && (next.Status == 0 || IsTemporary(next.Status)) {
				continue
			}
			return err
		}
		if next.LastEventID != reply.LastEventID {
			tries, waited = 0, 0
		}
		reply.Response, reply.LastEventID, reply.Retry = next.Response, next.LastEventID, next.Retry
		if !c.canResume(reply, err) {
			return err
		}
	}
	return nil
}
