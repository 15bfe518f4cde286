package enforce

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Credential is a token, and what its sender shows of the key that it may be bound to.
type Credential struct {
	Token string
	// Evidence is called only for a bound token.
	Evidence func() possession.Evidence
}

// Identify finds the active session behind a request's Authorization header, for
// a host and, unless it is "", a named server. It sets call.Session.
func (c *Checkpoint) Identify(r *http.Request, host *policy.HostPolicy, server string, call *Call) *Refusal {
	values := r.Header["Authorization"]
	if len(values) == 0 {
		return &Refusal{Reason: TokenRequired, Message: "sign in, or send a token as Authorization: Bearer."}
	}
	scheme, presented, _ := strings.Cut(values[0], " ")
	isDPoP := strings.EqualFold(scheme, "DPoP")
	if len(values) > 1 || !isDPoP && !strings.EqualFold(scheme, "Bearer") {
		return &Refusal{Reason: InvalidToken, Message: "send one Authorization header, with the Bearer or the DPoP scheme."}
	}
	return c.IdentifyBy(r.Context(), host, server, call, Credential{strings.TrimSpace(presented), func() possession.Evidence {
		e := c.cfg.Possession.EvidenceOf(r, host.Origin)
		if !isDPoP {
			e.Proofs = nil // RFC 9449, section 7.2
		}
		return e
	}})
}

// IdentifyBy is [Checkpoint.Identify] for a token that came some other way.
//
// A token that the host did not sign leaves no audit record: anyone could fill
// the log that way.
func (c *Checkpoint) IdentifyBy(ctx context.Context, host *policy.HostPolicy, server string, call *Call, by Credential) *Refusal {
	claims, err := c.cfg.Tokens.Verify(ctx, host, by.Token)
	var sess *session.Session
	if err == nil {
		sess, err = c.cfg.Sessions.Find(ctx, claims.Session)
	}
	if errors.Is(err, store.ErrUnavailable) || err != nil && c.cfg.Store.Fresh() != nil {
		// Not a 401, on which a client would throw a good token away.
		return &Refusal{Reason: StoreUnavailable, Message: staleSentence}
	}
	if err != nil {
		if !errors.Is(err, token.ErrExpired) && !errors.Is(err, token.ErrInvalid) {
			c.cfg.Log.Error("cannot verify a token", "error", err)
			err = token.ErrInvalid
		}
		return &Refusal{Reason: InvalidToken, Message: err.Error() + ". Sign in again, or get a new token."}
	}
	if sess == nil || sess.Host != host.Name || sess.Human != claims.Subject || sess.Actor() != claims.Actor.Subject || sess.Key != claims.Key {
		_, sentence := sessionRefusal(session.Ended)
		return &Refusal{Reason: InvalidToken, Message: sentence}
	}
	call.Session = sess
	if refusal := c.checkPossession(ctx, call, by); refusal != nil {
		return refusal
	}
	// With a stale store Admit refuses, and the adapter can then answer under the request's id.
	stale := c.cfg.Store.Fresh() != nil
	srv, status := sess.Resolve(c.cfg.Registry.Snapshot(), time.Now())
	switch {
	case status != session.Active && !stale:
		reason, sentence := sessionRefusal(status)
		return c.Reject(call, reason, sentence)
	case server != "" && server != sess.Server, status == session.Active && !call.reaches(srv):
		return c.Reject(call, InvalidToken, "the token is for another server. Connect to "+token.ResourceURL(host, sess.Server)+", or get a token for this one.")
	case stale:
		return nil //nolint:nilerr // the refusal is for Admit to give
	}
	if err := c.cfg.Sessions.Touch(ctx, host, sess); err != nil {
		c.cfg.Log.Error("cannot note that a session is in use", "session", sess.ID, "error", err)
	}
	return nil
}

func (c *Checkpoint) checkPossession(ctx context.Context, call *Call, by Credential) *Refusal {
	if call.Session.Key == (possession.Key{}) {
		return nil
	}
	err := c.cfg.Possession.Prove(ctx, call.Session.Key, by.Evidence(), by.Token)
	switch failure, refused := errors.AsType[*possession.Error](err); {
	case refused && failure.BadProof:
		return c.Reject(call, InvalidProof, failure.Error()+", with the token as Authorization: DPoP.")
	case refused:
		return c.Reject(call, InvalidToken, failure.Error()+".")
	case err != nil:
		return c.Reject(call, StoreUnavailable, staleSentence)
	}
	return nil
}

// reaches reports whether the call came by a way that leads to its session's server.
func (call *Call) reaches(srv policy.ServerPolicy) bool {
	way := call.Protocol.OrDefault()
	if !srv.Exists() { // the session has several
		return way == model.MCP
	}
	// The check API sends nothing on, so it may be asked about any server.
	return way == model.Check || way == srv.Protocol.OrDefault()
}
