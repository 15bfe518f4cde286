package oauth

import (
	"cmp"
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

// An agent hands access on in two exchanges. It trades its own token for a
// narrower hand-over that names the receiver. The receiver trades that, with its
// credential, for a token of its own. So neither ever holds the other's token.
// A receiver that has been given the access token itself can trade that instead.

const (
	delegateParam  = "delegate_to"
	handOverType   = "urn:mcpgate:token-type:delegation"
	handOverPrefix = "mcpgate_delegation_"
	handOverTTL    = 5 * time.Minute
)

// handOver is the stored record of a hand-over. It can be redeemed once.
type handOver struct {
	// From is the delegating session as it was.
	From  *session.Session `json:"from"`
	To    string           `json:"to"`
	Terms session.Terms    `json:"terms"`
}

func handOverKey(raw string) string { return "delegation/" + store.Digest(raw) }

var errBadSubject = failure(invalidRequest, "the subject_token is not valid, has expired or been used, or its session has ended")

// beginDelegated begins a session that is delegated from another to an agent.
func beginDelegated(r *web.Request, parent *session.Session, maxTerms session.Terms, agent string) (*newSession, error) {
	n := &newSession{Session: parent.Delegated(agent), maxTerms: maxTerms, parent: parent}
	if err := parent.MayDelegateTo(agent); err != nil {
		return nil, n.refuse(r, "delegation_refused", failure(invalidRequest, "%v", err))
	}
	return n, nil
}

// delegate takes an access token of ours.
func (s *Server) delegate(r *web.Request, form url.Values) error {
	claims, err := s.Tokens.Verify(r.Context(), r.Tenant, form.Get("subject_token"))
	if errors.Is(err, token.ErrInvalid) || errors.Is(err, token.ErrExpired) {
		return errBadSubject
	} else if err != nil {
		return err
	}
	parent := s.Sessions.Get(claims.Session)
	if parent == nil || parent.Host != r.Tenant.Name || parent.Key != claims.Key {
		return errBadSubject
	}
	if _, status := parent.Resolve(s.Site.Registry.Snapshot(), time.Now()); status != session.Active {
		return errBadSubject
	}
	if err := s.Possession.Prove(r.Context(), parent.Key, s.Possession.EvidenceOf(r.Request, r.Tenant.Origin), ""); err != nil {
		return err
	}
	maxTerms := parent.Terms(claims.ExpiresAt.UTC())
	if form.Has(delegateParam) {
		return s.handOver(r, form, parent, maxTerms)
	}
	agent, err := s.actingAgent(r, form)
	if err != nil {
		return err
	}
	// The request has proved possession of the parent's key, and that proof cannot be checked twice.
	return s.receive(r, form, agent, handOver{From: parent, Terms: maxTerms}, parent.Key)
}

func (s *Server) receive(r *web.Request, form url.Values, agent *provenAgent, h handOver, key possession.Key) error {
	w, err := readSessionRequest(r, form)
	if err != nil {
		return err
	}
	n, err := beginDelegated(r, h.From, h.Terms, agent.Name)
	if err == nil {
		n.Key, err = key, agent.bindSession(r, n)
	}
	if err != nil {
		return err
	}
	return s.start(r, n, w, "delegated")
}

func (s *Server) handOver(r *web.Request, form url.Values, parent *session.Session, maxTerms session.Terms) error {
	w, err := readSessionRequest(r, form)
	if err != nil {
		return err
	}
	receiver := r.Tenant.Agent(form.Get(delegateParam))
	if receiver == nil {
		return failure(invalidTarget, "%s must be the name of an enabled mcpgate_agent", delegateParam)
	}
	n, err := beginDelegated(r, parent, maxTerms, receiver.Name)
	if err != nil {
		return err
	}
	if err := (&provenAgent{DeclaredAgent: receiver}).bindSession(r, n); err != nil {
		return err
	}
	if err := n.chooseServer(r, w); err != nil {
		return err
	}
	h := handOver{From: parent, To: receiver.Name}
	h.Terms, err = n.maxTerms.Narrow(w.Terms)
	if err != nil {
		return n.refuse(r, "widened", failure(invalidScope, "%v", err))
	}
	limit := attempts.Limit{Key: "hand-overs " + parent.ID, Count: maxSessionsPerHour, Window: time.Hour}
	if err := attempts.Take(r.Context(), s.Site.Store, limit); err != nil {
		return err
	}
	rec := parent.Record(audit.Token, "token.delegate")
	rec.Reason, rec.Target, rec.EffectiveTrust = "delegated", receiver.Name, h.Terms.Trust
	if err := r.Record(rec); err != nil {
		return err
	}
	raw, life := handOverPrefix+rand.Text()+rand.Text(), min(handOverTTL, time.Until(h.Terms.Until))
	if err := s.Site.Key.Save(r.Context(), s.Site.Store, handOverKey(raw), h, time.Now().Add(life)); err != nil {
		return err
	}
	return writeJSON(r, http.StatusOK, map[string]any{"access_token": raw, "issued_token_type": handOverType, "token_type": "N_A", "expires_in": int(life.Seconds())})
}

// redeemHandOver redeems a hand-over. Only its receiver can use it up.
func (s *Server) redeemHandOver(r *web.Request, form url.Values) error {
	agent, err := s.actingAgent(r, form)
	if err != nil {
		return err
	}
	var h handOver
	key := handOverKey(form.Get("subject_token"))
	err = s.Site.Store.Update(r.Context(), func(tx store.Tx) error {
		err := s.Site.Key.Get(tx, key, &h)
		switch {
		case errors.Is(err, store.ErrNotFound) || err == nil && h.From.Host != r.Tenant.Name:
			return errBadSubject
		case err == nil && h.To != agent.Name:
			return failure(invalidRequest, "the subject_token was handed to another agent")
		}
		return cmp.Or(err, tx.Delete(key))
	})
	if err != nil {
		return err
	}
	return s.receive(r, form, agent, h, possession.Key{})
}
