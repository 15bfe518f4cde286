package stdio

import (
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
)

const (
	// sessionLife is how long an unused session's subscriptions and log level are kept.
	sessionLife = time.Hour
	// maxSessions is for each person and server.
	maxSessions      = 256
	maxSubscriptions = 256
	maxURIBytes      = 8 << 10
)

// capabilityLetters has the methods that a program may ask of a client, each with the
// letter for it in a session's id. Roots are not among them: some programs let roots
// replace the directories to which the operator confined them.
var capabilityLetters = map[string]string{"sampling/createMessage": "s", "elicitation/create": "e"}

// newSessionID carries all that a session needs, so that any replica can serve it.
// The proxy ties it to its owner.
func newSessionID(capabilities rawjson.Object) string {
	id := rand.Text() + "-"
	if capabilities.Has("sampling") {
		id += "s"
	}
	if capabilities.Has("elicitation") {
		id += "e"
		if rawjson.At(capabilities.Get("elicitation")).Has("url") {
			id += "u"
		}
	}
	return id
}

type sessionKey struct{ caller, id string }

// session is a transport session, or a single request that has none.
type session struct {
	sessionKey
	slot   *slot
	usedAt time.Time
	ended  bool
	// sending counts the messages that are on their way to the process.
	sending    int
	calls      map[*call]bool
	listener   *stream
	subscribed map[string]bool
	// level is the least of logLevels that the client wants.
	level int
}

var logLevels = []string{"debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"}

func (s *session) busy() bool { return s.sending > 0 || len(s.calls) > 0 || s.listener != nil }

// can reports whether the client has a capability, and may be asked to use it. A
// shared process cannot say for whom it asks, so it may ask nothing.
func (s *session) can(letter string) bool {
	_, letters, _ := strings.Cut(s.id, "-")
	return letter != "" && s.slot.human != "" && strings.Contains(letters, letter)
}

// capabilities are those that a process started for the session is told of.
func (s *session) capabilities() jsontext.Value {
	var all rawjson.Object
	if s.can("s") {
		all = all.With("sampling", jsontext.Value(`{}`))
	}
	if s.can("u") {
		all = all.With("elicitation", jsontext.Value(`{"form":{},"url":{}}`))
	} else if s.can("e") {
		all = all.With("elicitation", jsontext.Value(`{}`))
	}
	return all.Encode()
}

// watches reports whether the session subscribed to a resource, or to one above it.
func (s *session) watches(uri string) bool {
	for own := range s.subscribed {
		if uri == own || strings.HasPrefix(uri, strings.TrimSuffix(own, "/")+"/") {
			return true
		}
	}
	return false
}

// session finds a session, or creates it under that key.
func (s *slot) session(key sessionKey) (*session, error) {
	if s.sessions[key] == nil {
		if err := s.roomFor(key.caller); err != nil {
			return nil, err
		}
		s.sessions[key] = &session{sessionKey: key, slot: s, calls: map[*call]bool{}, subscribed: map[string]bool{}, level: slices.Index(logLevels, "info")}
	}
	s.sessions[key].usedAt = time.Now()
	return s.sessions[key], nil
}

func (s *slot) roomFor(caller string) error {
	var oldest *session
	count := 0
	for _, sess := range s.sessions {
		if sess.caller == caller {
			count++
			if !sess.busy() && (oldest == nil || sess.usedAt.Before(oldest.usedAt)) {
				oldest = sess
			}
		}
	}
	switch {
	case count < maxSessions:
	case oldest == nil:
		return notSent("you have %d sessions at work on it, which is the limit", count)
	default:
		s.forget(oldest)
	}
	return nil
}

func (s *slot) forget(sess *session) {
	sess.end()
	delete(s.sessions, sess.sessionKey)
}

func (s *session) end() {
	s.ended = true
	for c := range s.calls {
		c.cancel()
	}
	if s.listener != nil {
		s.listener.finish(nil)
		s.listener = nil
	}
	for uri := range s.subscribed {
		s.unsubscribe(uri)
	}
	if pr := s.slot.process; pr != nil && s.slot.discovery != "" {
		pr.stop("it has listed its tools")
	}
}

// unsubscribe tells the process only when no other session watches the resource.
func (s *session) unsubscribe(uri string) {
	if !s.subscribed[uri] {
		return
	}
	delete(s.subscribed, uri)
	for _, other := range s.slot.sessions {
		if other.subscribed[uri] {
			return
		}
	}
	if pr := s.slot.process; pr != nil && pr.initResult != nil {
		pr.request("resources/unsubscribe", param("uri", uri))
	}
}
