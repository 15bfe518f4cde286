package mcpproxy

import (
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
)

const (
	// unansweredLife is how long the id of a request that got no answer stays taken.
	unansweredLife = time.Hour
	maxUnanswered  = 1000
)

// unanswered holds, for each transport session, the ids of the requests that
// have had no answer. Some servers route an answer by its id alone. So a client
// that used an id twice could get one tool's result as another's, and with that
// around a data policy. It is kept only on hosts that have one.
type unanswered struct {
	mu        sync.Mutex
	bySession map[string]map[string]time.Time
	swept     time.Time
}

// idKey is the same for ids that some server would take for one another.
func idKey(id jsontext.Value) string {
	text := string(id)
	if unquoted, err := jsontext.AppendUnquote(nil, id); err == nil {
		text = string(unquoted)
	}
	if n, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil {
		return strings.Replace(strconv.FormatFloat(n, 'g', -1, 64)+" ", "-0 ", "0 ", 1)
	}
	return text
}

func (u *unanswered) take(session, id string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if now := time.Now(); now.Sub(u.swept) > time.Minute {
		u.swept = now
		maps.DeleteFunc(u.bySession, func(_ string, ids map[string]time.Time) bool {
			maps.DeleteFunc(ids, func(_ string, at time.Time) bool { return now.Sub(at) > unansweredLife })
			return len(ids) == 0
		})
	}
	if u.bySession == nil {
		u.bySession = map[string]map[string]time.Time{}
	}
	if u.bySession[session] == nil {
		u.bySession[session] = map[string]time.Time{}
	}
	ids := u.bySession[session]
	if _, taken := ids[id]; taken || len(ids) >= maxUnanswered {
		return false
	}
	ids[id] = time.Now()
	return true
}

func (u *unanswered) release(session, id string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.bySession[session], id)
}

// reserveID refuses a request whose id is still in use.
func (x *exchange) reserveID() bool {
	if x.transportSession == "" || !x.msg.IsRequest() || !x.host.HasDataPolicies() {
		return true
	}
	if x.reserved = x.ids.take(x.r.Header.Get(mcpwire.HeaderSession), idKey(x.msg.ID)); !x.reserved {
		x.reject(http.StatusBadRequest, invalid(mcpwire.ReasonInvalid, "an earlier request with this id has had no answer, or %d others have not; use a new id, or a new session", maxUnanswered))
	}
	return x.reserved
}

// releaseID frees the id of a request that was answered, or never sent.
func (x *exchange) releaseID() {
	if id := x.awaitedID(); x.reserved || x.resumedID != nil {
		x.ids.release(x.r.Header.Get(mcpwire.HeaderSession), idKey(id))
		x.reserved = false
	}
}
