package mcpproxy

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// relayStream relays server-sent events one by one, as they come.
func (c *call) relayStream(ctx context.Context, resp *http.Response, timer *time.Timer) error {
	c.out.beginStream(c.headOf(resp))
	c.body = nil // a long stream need not keep it

	pendingID := c.awaitedID() // nil once the response has been relayed
	resumable := c.Call.Resumes != nil
	waitsForClient := false
	events := mcp.NewEventReader(resp.Body, c.Limits().ReplyBytes)
	for pendingID != nil || !c.isolated() {
		if c.Call.Endless || waitsForClient {
			timer.Stop()
		} else {
			timer.Reset(c.timeout())
		}
		var event mcp.Event
		m := largeMessage{timer: timer}
		complete, err := events.Fill(&event, mcp.PieceBytes)
		if err == nil && !complete {
			event, err = c.readLargeEvent(ctx, &m, events, event)
		}
		if err == nil {
			err = ctx.Err() // access may have ended while the event lay in a buffer
		}
		switch {
		case err == nil:
		case errors.Is(err, errNeedsFilter), errors.Is(err, errSlowClient):
			return c.BadReply(err)
		case pendingID != nil && (!resumable || c.isFinal(ctx, err)):
			return c.interrupted(ctx, err)
		default:
			return nil // the client has its response, or can resume the stream
		}
		reply, err := c.filterRest(ctx, &m, event.Data)
		switch {
		case !event.IsMessage() && m.outline == nil:
		case err != nil && pendingID != nil:
			return c.BadReply(err)
		case reply.kind == response || reply.kind == malformedResponse:
			pendingID, waitsForClient = nil, false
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
			event.ID, resumable = c.signEventID(event.ID, pendingID), true
		}
		if !c.out.event(&event) {
			return nil
		}
	}
	return nil
}

// readLargeEvent is [call.readLarge] for an event whose data has filled a piece.
func (c *call) readLargeEvent(ctx context.Context, m *largeMessage, events *mcp.EventReader, event mcp.Event) (_ mcp.Event, err error) {
	m.send = func(piece []byte) bool { return c.out.(pieceReceiver).eventPiece(event.Name, piece) } // only after mayStream
	m.fill = func(data []byte) ([]byte, bool, error) {
		event.Data = data
		complete, err := events.Fill(&event, mcp.PieceBytes)
		return event.Data, complete, err
	}
	event.Data, err = c.readLarge(ctx, m, event.Data)
	return event, err
}

// isFinal reports whether a stream that has event ids broke off for good.
// Otherwise the client can resume it.
func (c *call) isFinal(ctx context.Context, err error) bool {
	if refusal, ok := errors.AsType[*enforce.Refusal](context.Cause(ctx)); ok && refusal.Reason == enforce.ShuttingDown {
		return c.Call.Resumes == nil
	}
	return ctx.Err() != nil || errors.Is(err, mcp.ErrTooLarge)
}
