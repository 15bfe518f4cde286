package bundle

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

const (
	// watchPoll is how often an open stream looks at its session. The streams from
	// members are ended at once, by the checkpoint.
	watchPoll  = 500 * time.Millisecond
	maxBackoff = time.Minute
)

// change is a kind of list that can change.
type change struct{ capability string }

var allChanges = []change{{"tools"}, {"prompts"}, {"resources"}}

func (c change) method() string { return "notifications/" + c.capability + "/list_changed" }

// option is its name in subscriptions/listen.
func (c change) option() string { return c.capability + "ListChanged" }

func askedChanges(params rawjson.Object) []change {
	asked := rawjson.At(params.Get("notifications"))
	return slices.DeleteFunc(slices.Clone(allChanges), func(c change) bool { return string(asked.Get(c.option())) != "true" })
}

func subscription(changes []change) rawjson.Object {
	var options rawjson.Object
	for _, c := range changes {
		options = append(options, field(c.option(), []byte("true")))
	}
	return rawjson.Object{field("notifications", options.Encode())}
}

// notify sends a notification of the client's GET or subscription.
func (r *request) notify(method string, params rawjson.Object) {
	if r.Stateless() {
		params = mcpclient.WithMeta(params, field(mcp.MetaSubscription, r.Message().ID))
	}
	r.send(notification(method, params))
}

func (r *request) announce(changes []change) {
	for _, c := range changes {
		r.notify(c.method(), nil)
	}
}

// listen merges the members' streams into one, which outlasts any of them.
func (r *request) listen(ctx context.Context, changes []change) {
	if r.service.config.Checkpoint.Draining() {
		r.reject(enforce.ShuttingDown, "the gateway is shutting down. Connect again in a moment.")
		return
	}
	r.send(nil)
	if r.Stateless() {
		r.notify("notifications/subscriptions/acknowledged", subscription(changes))
	}
	if !r.inSession() {
		// The stream gets member sessions of its own, since a member may end one
		// stream of a session when another opens.
		r.clientKey += " " + rand.Text()
		defer r.closeMemberSessions()
	}
	ctx, cancel := context.WithCancel(ctx)
	var watchers sync.WaitGroup
	watched := map[string]context.CancelFunc{}
	for first := true; len(changes) > 0 && (first || delay.For(ctx, watchPoll)); first = false {
		granted, open := r.stillGranted(ctx)
		if !open {
			break
		}
		changed := false
		for server, stop := range watched {
			if granted[server] == nil {
				stop()
				delete(watched, server)
				changed = true
			}
		}
		for server, part := range granted {
			if watched[server] == nil {
				watching, stop := context.WithCancel(ctx)
				watched[server], changed = stop, true
				watchers.Go(func() { r.watch(watching, part, changes) })
			}
		}
		if changed && !first {
			r.announce(changes)
		}
	}
	cancel()
	watchers.Wait()
	if r.Stateless() {
		r.respond(nil, field(mcp.MetaSubscription, r.Message().ID))
	}
}

// stillGranted is [request.granted] for a stream, by server. It also reports
// whether the stream may go on.
func (r *request) stillGranted(ctx context.Context) (map[string]*session.Session, bool) {
	c := &r.service.config
	sess, snapshot := c.Sessions.Get(r.sess.ID), c.Registry.Snapshot()
	if sess == nil || c.Checkpoint.Draining() || r.inSession() && r.hasEnded(ctx) {
		return nil, false
	}
	host, granted := snapshot.Host(sess.Host), map[string]*session.Session{}
	for _, part := range sess.Parts(host) {
		if hasGrant(host, part) {
			granted[part.Server] = part
		}
	}
	b, declared := host.Bundle(sess.Server)
	_, status := sess.Resolve(snapshot, time.Now())
	return granted, status == session.Active && declared && !b.Disabled
}

// watch holds a stream from one member open, and opens it again when it ends. It gives
// up on a member that offers none.
func (r *request) watch(ctx context.Context, part *session.Session, changes []change) {
	missed := false // the client's lists may lack the member, or its changes
	catchUp := func() {
		if missed {
			r.announce(changes)
		}
		missed = false
	}
	for backoff := time.Second; ; backoff = min(2*backoff, maxBackoff) {
		began, offered := time.Now(), true
		_, err := r.storedSession(ctx, part)
		needsHandshake := err != nil
		got := r.withMember(ctx, part, func(m *member) (got *outcome) {
			if needsHandshake { // a list may have stopped waiting for a slow one
				missed = missed || time.Since(began) >= memberTimeout/2
				catchUp()
			}
			got, offered = m.openStream(ctx, changes, func(message mcpclient.Message) {
				catchUp()
				m.passChange(ctx, changes, message)
			})
			return got
		})
		if !offered {
			catchUp()
			return
		}
		if time.Since(began) > maxBackoff && got.IsStream() {
			backoff = time.Second
		}
		missed = true
		if !delay.For(ctx, backoff) {
			return
		}
	}
}

// openStream listens to a member in its revision, until the stream ends. It also
// reports whether the member may offer such a stream at all.
func (m *member) openStream(ctx context.Context, changes []change, onMessage func(mcpclient.Message)) (got *outcome, offered bool) {
	if !m.session.stateless() {
		got = outcomeOf(m.Listen(ctx, "", onMessage))
		if got.Status == http.StatusNotFound || got.Status == http.StatusBadRequest || errors.Is(got.err, mcpproxy.ErrSessionLost) {
			// The session may be lost, or the server may have no route for GET. A ping tells which.
			got = m.call(ctx, "ping", nil, nil)
			return got, got.Result() == nil
		}
		return got, got.Status != http.StatusMethodNotAllowed
	}
	announced := slices.DeleteFunc(slices.Clone(changes), func(c change) bool { return !rawjson.At(m.session.Capabilities, c.capability).Has("listChanged") })
	if len(announced) == 0 {
		return new(outcome), false
	}
	if !wouldAllow(m.request.host(), m.part, methodListen) {
		return new(outcome), true // policy may allow it later
	}
	got = m.call(ctx, methodListen, subscription(announced), onMessage)
	return got, got.code() != mcp.CodeMethodNotFound
}

// passChange handles a message on a member's stream.
func (m *member) passChange(ctx context.Context, changes []change, message mcpclient.Message) {
	if i := slices.IndexFunc(changes, func(c change) bool { return c.method() == message.Method }); i >= 0 {
		m.request.announce(changes[i : i+1])
	} else if message.Kind == mcpclient.KindRequest || !m.request.Stateless() {
		m.passToClient(ctx, message)
	}
}
