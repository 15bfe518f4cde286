package connect

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

// The pauses before the stream is opened again.
const firstPause, maxPause = time.Second, 30 * time.Second

// listen keeps open the stream on which a server sends messages unasked.
func (a *adapter) listen(ctx context.Context, s *session) {
	server := a.client(s.Session, false, mcpclient.Options{})
	var lastEventID string
	var retry time.Duration // the pause that the server asked for
	for failures := 0; ctx.Err() == nil; failures++ {
		began := time.Now()
		reply, err := server.Listen(ctx, lastEventID, func(m mcpclient.Message) { a.forward(m, s) })
		lastEventID = cmp.Or(reply.LastEventID, lastEventID)
		retry = cmp.Or(reply.Retry, retry)
		refused := reply.Status != 0 && !reply.IsStream() && !mcpclient.IsTemporary(reply.Status)
		switch {
		case problemCode(err) == reasonSessionGone:
			// Some servers say that of every GET. If it is true, a request finds out and starts a new session.
			_, _ = a.request(a.ctx, internalRequest("ping", nil))
			return
		case refused && lastEventID == "":
			return
		case refused:
			lastEventID = ""
		case errors.Is(err, mcp.ErrTooLarge):
			a.logf("a message from the server was dropped: it is larger than --max-reply-size")
			lastEventID = ""
		case time.Since(began) > maxPause:
			failures = 0
		}
		delay.For(ctx, max(retry, min(cmp.Or(retry, firstPause)<<min(failures, 8), maxPause)))
	}
}
