package bundle

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

// memberSession is what the bundle has agreed on with one member, for one client. It
// is stored for all replicas, and is replaced but never changed.
type memberSession struct {
	Version string `json:"version"`
	// ID is the member's transport session, as package mcpproxy has signed it.
	ID           string         `json:"session,omitzero"`
	Capabilities jsontext.Value `json:"capabilities"`
}

// handshakeTimeout bounds a handshake, which goes on when a list has stopped waiting for it.
const handshakeTimeout = 2 * time.Minute

// sessionlessTTL is how long a handshake holds if the member gave no session id, and
// so has no way to say that it has restarted.
const sessionlessTTL = 5 * time.Minute

func (s *memberSession) stateless() bool { return mcp.IsStateless(s.Version) }

func (s *memberSession) offers(capability string) bool {
	return rawjson.At(s.Capabilities).Has(capability)
}

// replaces reports whether s is another session than lost, which may be nil.
func (s *memberSession) replaces(lost *memberSession) bool { return lost == nil || s.ID != lost.ID }

// withMember runs do on a connection to a member. It runs it a second time only if the
// member has lost its transport session, and so ran nothing.
func (r *request) withMember(ctx context.Context, part *session.Session, do func(*member) *outcome) *outcome {
	var lost *memberSession
	for range 2 {
		s, failed := r.openSession(ctx, part, lost)
		if s == nil {
			return failed
		}
		got := do(r.connect(part, s))
		mayHaveChangedRevision := got.Status == http.StatusBadRequest && got.code() != mcp.CodeInvalidParams && got.reason() == ""
		if mayHaveChangedRevision || errors.Is(got.err, mcpproxy.ErrSessionMayBeLost) {
			r.forgetSession(ctx, part)
		}
		if !errors.Is(got.err, mcpproxy.ErrSessionLost) {
			return got
		}
		lost = s
	}
	return refused(enforce.UpstreamUnavailable, fmt.Sprintf("server %q keeps losing its session. The call did not run; try again later.", part.Server))
}

// openSession returns a session with a member, other than lost, or else the outcome
// that says why there is none. Concurrent requests share one handshake.
func (r *request) openSession(ctx context.Context, part *session.Session, lost *memberSession) (*memberSession, *outcome) {
	find := r.cachedSession
	if lost != nil {
		find = r.storedSession // another replica may just have replaced it
	}
	if s, err := find(ctx, part); err == nil && s.replaces(lost) {
		return s, nil
	}
	opened := r.service.handshakes.DoChan(part.ID+r.sessionKey(part), func() (any, error) {
		ctx, cancel := context.WithTimeout(r.service.alive, handshakeTimeout)
		defer cancel()
		s, failed := r.handshake(ctx, part)
		if failed != nil {
			return failed, nil
		}
		stored, err := r.storeSession(ctx, part, s, lost)
		if err != nil || stored.ID != s.ID {
			r.connect(part, s).Close(ctx)
		}
		if err != nil {
			return refused(enforce.StoreUnavailable, storeSentence), nil
		}
		return stored, nil
	})
	select {
	case result := <-opened:
		s, _ := result.Val.(*memberSession)
		failed, _ := result.Val.(*outcome)
		return s, failed
	case <-ctx.Done():
		return nil, new(outcome)
	}
}

// handshake tries the client's generation first, since more is bridged within one.
func (r *request) handshake(ctx context.Context, part *session.Session) (*memberSession, *outcome) {
	send := r.transport(part)
	client := mcpclient.New(transportFunc(func(ctx context.Context, req *mcpclient.Request, reply *mcpclient.Reply) error {
		err := send(ctx, req, reply)
		if _, failed := errors.AsType[*mcp.Error](err); failed {
			// The proxy reports an HTTP 500 like this, and some servers answer so to
			// the handshake that they lack. The other one is worth trying.
			return errors.Join(mcpclient.ErrHandshake, err)
		}
		return err
	}), mcpclient.Session{}, r.clientOptions())

	got := outcomeOf(client.Connect(ctx, r.R.Header.Get(mcp.HeaderVersion)))
	agreed := client.Session()
	switch {
	case got.err == nil && got.Answered():
		return &memberSession{Version: agreed.Version, ID: agreed.ID, Capabilities: capabilitiesIn(got.Result())}, nil
	case got.refusal() == nil && got.reason() == "":
		return nil, refused(enforce.UpstreamUnavailable, fmt.Sprintf("server %q took neither initialize nor server/discover. The call was not sent; ask an administrator to check the server.", part.Server))
	}
	return nil, got
}

// capabilitiesIn keeps what a bundle reads of a member's capabilities.
func capabilitiesIn(result rawjson.Object) jsontext.Value {
	var kept rawjson.Object
	all := rawjson.At(result.Get("capabilities"))
	for _, c := range allChanges {
		if string(rawjson.At(all.Get(c.capability)).Get("listChanged")) == "true" {
			kept = append(kept, field(c.capability, []byte(`{"listChanged":true}`)))
		} else if all.Has(c.capability) {
			kept = append(kept, field(c.capability, object()))
		}
	}
	if all.Has("completions") {
		kept = append(kept, field("completions", object()))
	}
	return kept.Encode()
}

// closeMemberSessions ends the client's transport sessions with all members.
func (r *request) closeMemberSessions() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.R.Context()), memberTimeout)
	defer cancel()
	var closing sync.WaitGroup
	for _, part := range r.granted() {
		closing.Go(func() {
			if s, err := r.storedSession(ctx, part); err == nil {
				r.forgetSession(ctx, part)
				r.connect(part, s).Close(ctx)
			}
		})
	}
	closing.Wait()
}
