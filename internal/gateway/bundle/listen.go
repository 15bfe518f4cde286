package bundle

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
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
		options = append(options, member(c.option(), []byte("true")))
	}
	return rawjson.Object{member("notifications", options.Encode())}
}

// notify sends a notification of the client's GET or subscription.
func (r *request) notify(method string, params rawjson.Object) {
	if r.Stateless() {
		params = withMeta(params, member(mcp.MetaSubscription, r.Message.ID))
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
	if r.send(nil); r.Stateless() {
		r.notify("notifications/subscriptions/acknowledged", subscription(changes))
	}
	if !r.inSession() {
		// Links of its own, since a member ends one stream of a session when another opens.
		r.conversation += " " + rand.Text()
		defer r.closeLinks()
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
	if watchers.Wait(); r.Stateless() {
		r.answerWith(nil, member(mcp.MetaSubscription, r.Message.ID))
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

// watch holds a stream from one member open, for as long as it has any use for one.
func (r *request) watch(ctx context.Context, part *session.Session, changes []change) {
	missed := false // the client's lists may lack the member, or its changes
	for backoff := time.Second; ; backoff = min(2*backoff, maxBackoff) {
		began, useless := time.Now(), false
		catchUp := func() {
			if missed {
				r.announce(changes)
			}
			missed = false
		}
		_, unlinked := r.storedLink(ctx, part)
		got := r.over(ctx, part, func(l *link) *reply {
			if unlinked != nil { // so the member has just answered a handshake
				missed = missed || time.Since(began) >= patience/2
				catchUp()
			}
			hear := func(message rawjson.Object) {
				catchUp()
				method, _ := message.String("method")
				if i := slices.IndexFunc(changes, func(c change) bool { return c.method() == method }); i >= 0 {
					r.announce(changes[i : i+1])
				} else if message.Has("id") || !r.Stateless() {
					r.passOn(ctx, part, l, message)
				}
			}
			if !l.stateless() {
				got := r.exchange(ctx, part, l, outgoing{httpMethod: http.MethodGet, hear: hear})
				useless = got.status == http.StatusMethodNotAllowed
				if got.status == http.StatusNotFound || got.status == http.StatusBadRequest {
					// A server with no route for GET says that too, of a session that is well.
					got = r.ask(ctx, part, l, "ping", nil, nil)
					useless = got.result != nil
				}
				return got
			}
			told := slices.DeleteFunc(slices.Clone(changes), func(c change) bool { return !rawjson.At(l.Capabilities, c.capability).Has("listChanged") })
			if useless = len(told) == 0; useless || !worthAsking(r.host(), part, methodListen) {
				return new(reply)
			}
			got := r.ask(ctx, part, l, methodListen, subscription(told), hear)
			useless = got.code() == mcp.CodeMethodNotFound
			return got
		})
		if useless {
			catchUp()
			return
		}
		if time.Since(began) > maxBackoff && got.isStream() {
			backoff = time.Second
		}
		if missed = true; !delay.For(ctx, backoff) {
			return
		}
	}
}
