package mcpproxy

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// A result that policy has no need to read goes to the client as it comes, so it
// costs the same memory at any size. Its last bytes wait until the filter has seen
// its outline. Whatever the filter would have changed or withheld is cut short.

// The members of a result that the filter reads. It must see the held ones before the client does.
var (
	readInResults = []string{"isError", "resultType"}
	heldInResults = append([]string{"task", "taskId"}, listNames...)
)

var (
	errNeedsFilter = errors.New("it turned out to need filtering after its beginning had been sent")
	errSlowClient  = errors.New("the client took too long to read it")
)

// mayFlow reports whether policy, as it is now, leaves the bulk of a result alone.
func (x *exchange) mayFlow() bool {
	origin := x.Permit.Origin().Method
	return x.member == nil && x.awaitedID() != nil && x.Ending == "" && listKeys[origin] == "" && !x.Host.HasDataPolicies() && !x.Permit.FiltersData() &&
		(origin != mcp.MethodReadResource || x.deniedResources() == nil)
}

// flow is one message on its way from the server.
type flow struct {
	// fill appends about a piece to data, and reports whether the message is complete.
	fill func(data []byte) (_ []byte, complete bool, err error)
	// send passes bytes on, and reports whether the client is still there.
	send     func([]byte) bool
	watchdog *time.Timer

	// outline is set once some of the message has been sent.
	outline []byte
}

// follow reads the rest of a message, of which data is the first piece, and sends
// what may go. It returns what has not been sent.
func (x *exchange) follow(ctx context.Context, f *flow, data []byte) (_ []byte, err error) {
	skimmer := mcp.Skimmer{Read: readInResults, Held: heldInResults}
	flows, begun, patience := true, false, relay.WriteTimeout
	for fed, complete := 0, false; ; {
		free := 0
		if flows = flows && (begun || !skimmer.Done()) && x.mayFlow(); flows {
			free = skimmer.Feed(data[fed:])
		} else if begun {
			return nil, errNeedsFilter
		}
		if complete {
			if begun {
				f.outline = skimmer.Outline()
			}
			return data, nil
		}
		if free > 0 {
			timed, start := f.watchdog.Stop(), time.Now() // a slow client is not a silent server
			if begun = true; ctx.Err() != nil || !f.send(data[:fed+free]) {
				return nil, context.Canceled
			}
			if patience -= time.Since(start); patience < 0 {
				return nil, errSlowClient
			}
			if data = data[:copy(data, data[fed+free:])]; timed {
				f.watchdog.Reset(x.silence())
			}
		}
		fed = len(data)
		if data, complete, err = f.fill(data); err != nil {
			return nil, err
		}
	}
}

// filterRest is [exchange.filter] for what [exchange.follow] has left of a message.
func (x *exchange) filterRest(ctx context.Context, f *flow, rest []byte) (filtered, error) {
	if f.outline == nil {
		return x.filter(ctx, rest)
	}
	reply, err := x.filter(ctx, f.outline)
	if err == nil && (reply.kind != answer && reply.kind != oddAnswer || !bytes.Equal(reply.data, f.outline)) {
		x.Ending, err = "", errNeedsFilter
	}
	reply.data = rest
	return reply, err
}
