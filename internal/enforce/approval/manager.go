package approval

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const (
	keyPrefix = "approval/"
	// retention is how long a request, with its arguments, outlasts its expiry.
	retention = model.Day
	// maxWaiting is how many unanswered requests one session may have.
	maxWaiting = 20
)

// Errors whose text is for the person or the agent.
var (
	ErrNotFound   = errors.New("there is no such request, or it is over a day old")
	ErrNotPending = errors.New("the request is no longer pending")
	ErrNotAllowed = errors.New("you may not decide this request")
	ErrStepUp     = errors.New("sign in again to approve this")
	ErrTooMany    = fmt.Errorf("this session has %d requests waiting already; wait until they are decided or expire", maxWaiting)
	ErrTooLarge   = fmt.Errorf("the arguments are longer than the %d bytes that a person is asked to read; send less", MaxArgumentBytes)
)

// Manager is safe for concurrent use once its fields are set.
type Manager struct {
	Store store.Store
	Key   *sealed.Key
	// Outbound reaches webhooks, which an administrator declared.
	Outbound *http.Client
	Log      *slog.Logger
	// Now is the clock.
	Now func() time.Time

	announcing sync.WaitGroup
}

// A slot is a store key, made from a session and a call, that holds the id of the call's request.
// slotsKey is the prefix of one session's slots.
func slotsKey(session string) string { return "approval-slot/" + session + "/" }

// slotKey is the same for calls that one decision covers. Arguments are compared
// in canonical form (RFC 8785), except that numbers stay as they are written.
func slotKey(r *Request) (string, error) {
	var arguments jsontext.Value
	if !r.IsElevation() {
		arguments = r.Arguments.Clone()
		if err := arguments.Canonicalize(jsontext.CanonicalizeRawInts(false), jsontext.CanonicalizeRawFloats(false)); err != nil {
			return "", err
		}
	}
	return slotsKey(r.Session) + store.Digest(fmt.Sprintf("%q %s", []string{r.Kind, r.Method, r.Tool, string(r.Effect), r.Terms}, arguments)), nil
}

func (m *Manager) get(reader store.Reader, id string) (*Request, error) {
	r := new(Request)
	if err := m.Key.Get(reader, keyPrefix+id, r); errors.Is(err, store.ErrNotFound) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return r, nil
}

func (m *Manager) put(tx store.Tx, r *Request) error {
	return m.Key.Put(tx, keyPrefix+r.ID, r, r.ExpiresAt.Add(retention))
}

// current returns the request in a slot, or nil if there is none, or it has expired or been used up.
func (m *Manager) current(reader store.Reader, slot string) (*Request, error) {
	id, err := store.Get[string](reader, slot)
	var r *Request
	if err == nil {
		r, err = m.get(reader, id)
	}
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, ErrNotFound) || err == nil && (!m.Now().Before(r.ExpiresAt) || !r.IsElevation() && !r.UsedAt.IsZero()) {
		return nil, nil
	}
	return r, err
}

// Claim finds the request for a call, or makes one from want. If that is
// approved, the call may go, and an approval for one call is used up. If it is
// new, pass it to [Manager.Announce] once the transaction is committed.
func (m *Manager) Claim(tx store.Tx, terms *Terms, want Request) (r *Request, isNew bool, err error) {
	if len(want.Arguments) > MaxArgumentBytes {
		if !want.IsElevation() {
			return nil, false, ErrTooLarge
		}
		want.Arguments = jsontext.Value(`"(too long to show)"`)
	}
	want.Terms = terms.fingerprint()
	slot, err := slotKey(&want)
	if err != nil {
		return nil, false, err
	}
	r, err = m.current(tx, slot)
	if err != nil || r != nil && r.Outcome != Approved {
		return r, false, err
	}
	now := m.Now().UTC()
	if r != nil && terms.satisfied(r) {
		if r.UsedAt.IsZero() {
			r.UsedAt = now
			err = m.put(tx, r)
		}
		return r, false, err
	}
	if err := m.checkPendingLimit(tx, want.Session); err != nil {
		return nil, false, err
	}
	want.ID, want.Outcome, want.CreatedAt, want.ExpiresAt = rand.Text(), Pending, now, now.Add(terms.Expiry)
	// The slot outlasts the wait for a decision, and then the decision.
	return &want, true, errors.Join(m.put(tx, &want), store.Put(tx, slot, want.ID, want.ExpiresAt.Add(max(terms.Expiry, terms.Elevation))))
}

func (m *Manager) checkPendingLimit(tx store.Tx, session string) error {
	waiting := 0
	return store.Each(tx, slotsKey(session), func(_, id string) error {
		if r, err := m.get(tx, id); err == nil && r.Status(m.Now()) == Pending {
			waiting++
			if waiting == maxWaiting {
				return ErrTooMany
			}
		}
		return nil
	})
}

// Elevated reports whether a session holds the elevation that want describes.
func (m *Manager) Elevated(ctx context.Context, terms *Terms, want Request) (elevated bool) {
	want.Terms = terms.fingerprint()
	slot, err := slotKey(&want)
	if err != nil {
		return false
	}
	err = m.Store.View(ctx, func(reader store.Reader) error {
		r, err := m.current(reader, slot)
		elevated = r != nil && r.Outcome == Approved && terms.satisfied(r)
		return err
	})
	return err == nil && elevated
}

// Restore makes a used approval usable again, for a call that has not run: the
// server asked for more input, and the client must send it anew. A denial
// of the same call in the meantime stands.
func (m *Manager) Restore(ctx context.Context, id string) error {
	return m.Store.Update(ctx, func(tx store.Tx) error {
		r, err := m.get(tx, id)
		if err != nil || r.IsElevation() {
			return err
		}
		slot, err := slotKey(r)
		if err != nil {
			return err
		}
		if since, err := m.current(tx, slot); err != nil || since != nil && since.Outcome == Denied {
			return err
		}
		r.UsedAt = time.Time{}
		return errors.Join(m.put(tx, r), store.Put(tx, slot, r.ID, r.ExpiresAt))
	})
}

// Get returns a request.
func (m *Manager) Get(ctx context.Context, id string) (r *Request, err error) {
	err = m.Store.View(ctx, func(reader store.Reader) error {
		r, err = m.get(reader, id)
		return err
	})
	return r, err
}

// List returns the requests that match, oldest first.
func (m *Manager) List(ctx context.Context, match func(*Request) bool) (found []*Request, err error) {
	err = m.Store.View(ctx, func(reader store.Reader) error {
		return reader.Scan(keyPrefix, func(e store.Entry) error {
			r := new(Request)
			err := m.Key.Decode(e, r)
			if err == nil && match(r) {
				found = append(found, r)
			}
			return err
		})
	})
	slices.SortFunc(found, func(a, b *Request) int { return a.CreatedAt.Compare(b.CreatedAt) })
	return found, err
}

// TermsFor returns the terms under which a request can still be decided.
func TermsFor(host *policy.HostPolicy, r *Request) (*Terms, error) {
	if host == nil || host.Name != r.Host {
		return nil, ErrNotFound
	}
	terms, err := TermsOf(host, r.Policies)
	if err != nil || terms.fingerprint() != r.Terms {
		return nil, fmt.Errorf("%w: its approval policy has changed, so the agent must ask again", ErrNotPending)
	}
	return terms, nil
}

// Decider is who votes: a person, or else an administrator, whose one vote decides.
type Decider struct {
	Person *policy.Person
	// ProvedAt is when the person last proved who they are.
	ProvedAt time.Time
	// Admin names the admin credential.
	Admin string
}

// Decide adds a vote. One refusal denies the request, and the requester may
// always refuse. record writes the audit record; if it fails, nothing changes.
func (m *Manager) Decide(ctx context.Context, host *policy.HostPolicy, id string, by Decider, approve bool, record func(audit.Record) error) (r *Request, err error) {
	err = m.Store.Update(ctx, func(tx store.Tx) error {
		r, err = m.get(tx, id)
		if err != nil {
			return err
		}
		terms, err := TermsFor(host, r)
		if err != nil {
			return err
		}
		now := m.Now().UTC()
		vote := Vote{By: by.Admin, Admin: by.Person == nil, Approves: approve, At: now}
		if p := by.Person; p != nil {
			vote.By, vote.Groups = p.Email, p.Groups
			if !terms.MayApprove(p, r.Human) && (approve || p.Email != r.Human) {
				return ErrNotAllowed
			}
		}
		switch status := r.Status(now); {
		case status != Pending:
			return fmt.Errorf("%w: it is %s", ErrNotPending, status)
		case approve && !vote.Admin && terms.StepUp > 0 && now.Sub(by.ProvedAt) > terms.StepUp:
			return ErrStepUp
		case approve && !vote.Admin && r.HasVoted(vote.By):
			return nil
		}
		r.addVote(terms, vote)
		rec := r.Record("approval.approve")
		rec.Actor, rec.Reason = vote.By, policy.Reason(r.Outcome)
		if !approve {
			rec.Method, rec.Decision = "approval.deny", audit.Deny
		}
		return errors.Join(m.put(tx, r), record(rec))
	})
	return r, err
}

// addVote adds a vote, and decides the request if that is enough.
func (r *Request) addVote(terms *Terms, vote Vote) {
	r.Votes = append(r.Votes, vote)
	switch {
	case !vote.Approves:
		// The denial stays in force for a while, so that the agent cannot ask again and again.
		r.Outcome, r.ExpiresAt = Denied, vote.At.Add(terms.Expiry)
	case terms.satisfied(r) && r.IsElevation():
		r.Outcome, r.ExpiresAt = Approved, vote.At.Add(terms.Elevation)
	case terms.satisfied(r):
		r.Outcome, r.ExpiresAt = Approved, vote.At.Add(terms.Expiry)
	}
}
