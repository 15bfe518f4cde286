package bundle

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// link is how one conversation speaks to one member. It is stored, for all replicas,
// and never changed once it is.
type link struct {
	Version string `json:"version"`
	// Session is the member's transport session, as package mcpproxy gives it out.
	Session      string         `json:"session,omitzero"`
	Capabilities jsontext.Value `json:"capabilities"`
}

// openTimeout bounds a handshake, which goes on when a list has stopped waiting for it.
const openTimeout = 2 * time.Minute

// sessionlessLife is how long the capabilities of a member are believed that has no session to lose.
const sessionlessLife = 5 * time.Minute

var clientInfo = jsontext.Value(`{"name":"mcpgate","version":"1"}`)

func (l *link) stateless() bool { return mcp.IsStateless(l.Version) }

func (l *link) offers(capability string) bool { return rawjson.At(l.Capabilities).Has(capability) }

// bridges reports whether a member may ask the client for things. The generations
// do that in ways that do not translate.
func (r *request) bridges(l *link) bool { return l.stateless() == r.Stateless() }

func (r *request) capabilitiesFor(l *link) jsontext.Value {
	if r.bridges(l) {
		return r.capabilities
	}
	return object()
}

func (r *request) linkKey(part *session.Session) string {
	var address string
	if srv, ok := part.Target(r.bundle.Tenant); ok {
		address = srv.URL
	}
	return r.stateKey("links", fmt.Sprint(part.Server, " ", part.CreateRevision, " ", address))
}

func (r *request) storedLink(ctx context.Context, part *session.Session) (*link, error) {
	l := new(link)
	return l, r.service.config.Key.Load(ctx, r.service.config.Store, r.linkKey(part), l)
}

func (r *request) forget(ctx context.Context, part *session.Session) {
	_ = r.service.config.Store.Update(ctx, func(tx store.Tx) error { return tx.Delete(r.linkKey(part)) }) // or it expires
}

func (r *request) hangUp(ctx context.Context, part *session.Session, l *link) {
	if l.Session != "" {
		r.exchange(ctx, part, l, outgoing{httpMethod: http.MethodDelete})
	}
}

// open returns the link to a member, other than one that is lost, or else the
// reply that says why there is none.
func (r *request) open(ctx context.Context, part *session.Session, lost *link) (*link, *reply) {
	usable := func(l *link) bool { return lost == nil || l.Session != lost.Session }
	find := r.knownLink
	if lost != nil {
		find = r.storedLink // another replica may just have replaced it
	}
	if l, err := find(ctx, part); err == nil && usable(l) {
		return l, nil
	}
	key := r.linkKey(part)
	opened := r.service.opening.DoChan(part.ID+key, func() (any, error) {
		ctx, cancel := context.WithTimeout(r.service.alive, openTimeout)
		defer cancel()
		l, failed := r.handshake(ctx, part)
		if failed != nil {
			return failed, nil
		}
		var winner *link
		err := r.service.config.Store.Update(ctx, func(tx store.Tx) error {
			if winner = new(link); r.service.config.Key.Get(tx, key, winner) == nil && usable(winner) {
				return nil // another request was quicker
			}
			winner = l
			life := r.Host.MaxLifetime
			if l.Session == "" {
				life = sessionlessLife
			}
			return r.service.config.Key.Put(tx, key, l, time.Now().Add(life))
		})
		if err != nil || winner.Session != l.Session {
			r.hangUp(ctx, part, l)
		}
		if err != nil {
			return refused(enforce.StoreUnavailable, storeSentence), nil
		}
		return winner, nil
	})
	select {
	case result := <-opened:
		l, _ := result.Val.(*link)
		failed, _ := result.Val.(*reply)
		return l, failed
	case <-ctx.Done():
		return nil, new(reply)
	}
}

// handshake tries the client's generation first, since more is bridged within one.
func (r *request) handshake(ctx context.Context, part *session.Session) (*link, *reply) {
	first, second := r.initializeMember, r.discoverMember
	if r.Stateless() {
		first, second = second, first
	}
	l, got := first(ctx, part)
	if l == nil && got.Refusal == nil {
		var again *reply
		if l, again = second(ctx, part); again.Refusal != nil || r.Stateless() {
			got = again // what a server says to initialize tells more
		}
	}
	switch {
	case l != nil:
		return l, nil
	case got.Refusal == nil && got.reason() == "":
		return nil, refused(enforce.UpstreamUnavailable, fmt.Sprintf("server %q took neither initialize nor server/discover. The call was not sent; ask an administrator to check the server.", part.Server))
	}
	return nil, got
}

func (r *request) initializeMember(ctx context.Context, part *session.Session) (*link, *reply) {
	l, version := new(link), spoken(r.R.Header.Get(mcp.HeaderVersion))
	got := r.ask(ctx, part, l, "initialize", rawjson.Object{
		member("protocolVersion", rawjson.Quote(version)), member("capabilities", r.capabilitiesFor(l)), member("clientInfo", clientInfo),
	}, nil)
	l.Session, l.Capabilities = got.header.Get(mcp.HeaderSession), capabilitiesIn(got.result)
	if l.Version, _ = got.result.String("protocolVersion"); l.Version == "" || l.stateless() || len(l.Version) > len(mcp.SessionRevision) {
		return nil, got
	}
	r.exchange(ctx, part, l, outgoing{body: notification("notifications/initialized", nil)})
	return l, got
}

func (r *request) discoverMember(ctx context.Context, part *session.Session) (*link, *reply) {
	l := &link{Version: mcp.StatelessRevision}
	got := r.ask(ctx, part, l, "server/discover", nil, nil)
	var versions []string
	if json.Unmarshal(got.result.Get("supportedVersions"), &versions) != nil || !slices.Contains(versions, l.Version) {
		return nil, got
	}
	l.Capabilities = capabilitiesIn(got.result)
	return l, got
}

// capabilitiesIn keeps what a bundle reads of a member's capabilities.
func capabilitiesIn(result rawjson.Object) jsontext.Value {
	var kept rawjson.Object
	all := rawjson.At(result.Get("capabilities"))
	for _, c := range allChanges {
		if string(rawjson.At(all.Get(c.capability)).Get("listChanged")) == "true" {
			kept = append(kept, member(c.capability, []byte(`{"listChanged":true}`)))
		} else if all.Has(c.capability) {
			kept = append(kept, member(c.capability, object()))
		}
	}
	if all.Has("completions") {
		kept = append(kept, member("completions", object()))
	}
	return kept.Encode()
}

// over does something over the link to a member. It does it a second time only if
// the member has lost its transport session, and so ran nothing.
func (r *request) over(ctx context.Context, part *session.Session, do func(*link) *reply) (got *reply) {
	var l *link
	for range 2 {
		if l, got = r.open(ctx, part, l); l == nil {
			return got
		}
		if got = do(l); got.Doubtful || got.status == http.StatusBadRequest && got.code() != mcp.CodeInvalidParams && got.reason() == "" {
			r.forget(ctx, part) // it may have changed its revision, or lost the session
		}
		if !got.SessionGone {
			return got
		}
	}
	return refused(enforce.UpstreamUnavailable, fmt.Sprintf("server %q keeps losing its session. The call did not run; try again later.", part.Server))
}

// closeLinks ends the conversation's transport sessions with members.
func (r *request) closeLinks() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.R.Context()), patience)
	defer cancel()
	inParallel(r.granted(), func(part *session.Session) (none struct{}) {
		if l, err := r.storedLink(ctx, part); err == nil {
			r.forget(ctx, part)
			r.hangUp(ctx, part, l)
		}
		return none
	})
}
