package enforce

import (
	"context"
	"errors"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/token"
)

// Identify finds the active session behind a bearer token, for a request to a
// host and, unless it is "", to a named server. It sets call.Session.
//
// A token that the host did not sign leaves no audit record: anyone could fill
// the log that way.
func (c *Checkpoint) Identify(ctx context.Context, host *policy.HostPolicy, server, bearer string, call *Call) *Refusal {
	claims, err := c.Tokens.Verify(ctx, host, bearer)
	if err == nil && c.Sessions.Get(claims.Session) == nil {
		err = c.Store.Sync(ctx) // another replica may have only just started it
	}
	if errors.Is(err, store.ErrUnavailable) || err != nil && c.Store.Fresh() != nil {
		// Not a 401, on which a client would throw a good token away.
		return &Refusal{Reason: StoreUnavailable, Message: staleSentence}
	} else if err != nil {
		if !errors.Is(err, token.ErrExpired) && !errors.Is(err, token.ErrInvalid) {
			c.Log.Error("cannot verify a token", "error", err)
			err = token.ErrInvalid
		}
		return &Refusal{Reason: InvalidToken, Message: err.Error() + ". Sign in again, or get a new token."}
	}
	sess := c.Sessions.Get(claims.Session)
	if sess == nil || sess.Host != host.Name || sess.Human != claims.Subject || sess.Actor() != claims.Actor.Subject {
		return &Refusal{Reason: InvalidToken, Message: sessionSentence(session.Ended)}
	}
	if call.Session = sess; c.Store.Fresh() != nil && (server == "" || server == sess.Server) {
		return nil // Admit refuses it, and the adapter can then answer under the request's id
	}
	if _, status := sess.Resolve(c.Registry.Snapshot(), time.Now()); status != session.Active {
		return c.Reject(call, sessionReason(status), sessionSentence(status))
	}
	if server != "" && server != sess.Server {
		return c.Reject(call, InvalidToken, "the token is for another server. Connect to "+token.ResourceURL(host, sess.Server)+", or get a token for this one.")
	}
	if err := c.Sessions.Touch(ctx, host, sess); err != nil {
		c.Log.Error("cannot note that a session is in use", "session", sess.ID, "error", err)
	}
	return nil
}
