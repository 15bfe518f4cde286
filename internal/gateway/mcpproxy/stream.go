package mcpproxy

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// relayStream relays server-sent events one by one, as they come.
func (x *exchange) relayStream(ctx context.Context, resp *http.Response, watchdog *time.Timer) {
	x.copyHeader(resp)
	out := x.OpenStream()
	defer out.Close()

	owed, resumable := x.awaitedID(), x.Call.Resumes != nil
	events := mcp.NewEventReader(resp.Body, x.Limits().ReplyBytes)
	for waitsForClient := false; owed != nil || !x.confined(); {
		if x.Call.Endless || waitsForClient {
			watchdog.Stop()
		} else {
			watchdog.Reset(x.silence())
		}
		var event mcp.Event
		f := flow{watchdog: watchdog}
		complete, err := events.Fill(&event, mcp.PieceBytes)
		if err == nil && !complete {
			event, err = x.followEvent(ctx, &f, events, event, out)
		}
		if err == nil {
			err = ctx.Err() // access may have ended while the event lay in a buffer
		}
		if errors.Is(err, errNeedsFilter) || errors.Is(err, errSlowClient) {
			out.SendError(x.BadReply(err), owed)
			return
		} else if err != nil {
			if owed != nil && x.R.Context().Err() == nil && (!resumable || x.isFinal(ctx, err)) {
				x.cancelUpstream(ctx, owed)
				out.SendError(x.Explain(ctx, err, x.silence()), owed)
			}
			return
		}
		reply, err := x.filterRest(ctx, &f, event.Data)
		switch {
		case !event.IsMessage() && f.outline == nil:
		case err != nil && owed != nil:
			out.SendError(x.BadReply(err), owed)
			return
		case reply.kind == answer || reply.kind == oddAnswer:
			owed, waitsForClient = nil, false
		case reply.kind == serverRequest:
			waitsForClient = true
		}
		// Of an event that is withheld, the client gets only what it needs to resume.
		if event.Data != nil && (err != nil || reply.data == nil) {
			event = mcp.Event{Comment: event.ID == "" && event.Retry == "", ID: event.ID, Retry: event.Retry}
		} else {
			event.Data = reply.data
		}
		if event.ID != "" {
			event.ID, resumable = x.sealEvent(event.ID, owed), true
		}
		if !out.Send(&event) {
			return
		}
	}
}

// followEvent is [exchange.follow] for an event whose data has filled a piece.
func (x *exchange) followEvent(ctx context.Context, f *flow, events *mcp.EventReader, event mcp.Event, out *relay.Stream) (_ mcp.Event, err error) {
	f.send = func(piece []byte) bool { return out.SendPiece(event.Name, piece) }
	f.fill = func(data []byte) ([]byte, bool, error) {
		event.Data = data
		complete, err := events.Fill(&event, mcp.PieceBytes)
		return event.Data, complete, err
	}
	event.Data, err = x.follow(ctx, f, event.Data)
	return event, err
}

// isFinal reports whether a stream that has event ids broke off for good.
// Otherwise the client can take it up where it ended.
func (x *exchange) isFinal(ctx context.Context, err error) bool {
	if refusal, ok := errors.AsType[*enforce.Refusal](context.Cause(ctx)); ok && refusal.Reason == enforce.ShuttingDown {
		return x.Call.Resumes == nil
	}
	return ctx.Err() != nil || errors.Is(err, mcp.ErrTooLarge)
}
