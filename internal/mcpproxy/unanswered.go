package mcpproxy

import (
	"crypto/rand"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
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
	bySession map[string]map[string]reservation
	swept     time.Time
}

type reservation struct {
	ticket string
	at     time.Time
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

// take returns a ticket that tells this use of the id from any other, or "".
func (u *unanswered) take(session, id string) string {
	u.mu.Lock()
	defer u.mu.Unlock()
	if now := time.Now(); now.Sub(u.swept) > time.Minute {
		u.swept = now
		maps.DeleteFunc(u.bySession, func(_ string, ids map[string]reservation) bool {
			maps.DeleteFunc(ids, func(_ string, r reservation) bool { return now.Sub(r.at) > unansweredLife })
			return len(ids) == 0
		})
	}
	if u.bySession == nil {
		u.bySession = map[string]map[string]reservation{}
	}
	if u.bySession[session] == nil {
		u.bySession[session] = map[string]reservation{}
	}
	ids := u.bySession[session]
	if _, taken := ids[id]; taken || len(ids) >= maxUnanswered {
		return ""
	}
	ids[id] = reservation{rand.Text(), time.Now()}
	return ids[id].ticket
}

func (u *unanswered) release(session, id, ticket string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.bySession[session][id].ticket == ticket {
		delete(u.bySession[session], id)
	}
}

// reserveID refuses a request whose id is still in use.
func (x *exchange) reserveID() bool {
	if x.transportSession == "" || !x.msg.IsRequest() || !x.host.HasDataPolicies() {
		return true
	}
	if x.ticket = x.ids.take(x.r.Header.Get(mcpwire.HeaderSession), idKey(x.msg.ID)); x.ticket == "" {
		x.reject(http.StatusBadRequest, invalid(mcpwire.ReasonInvalid, "an earlier request with this id has had no answer, or %d others have not; use a new id, or a new session", maxUnanswered))
	}
	return x.ticket != ""
}

// releaseID frees the id of a request that was refused, or never sent. That a
// stream cannot be resumed says nothing of its request.
func (x *exchange) releaseID() {
	if x.msg.IsRequest() {
		x.sawAnswer()
	}
}

// sawAnswer frees the id of a request that was answered.
func (x *exchange) sawAnswer() {
	if x.ticket != "" {
		x.ids.release(x.r.Header.Get(mcpwire.HeaderSession), idKey(x.awaitedID()), x.ticket)
		x.ticket = ""
	}
}

// confined reports whether the replies are filtered as those of one request,
// so that nothing of another may come with them. Some servers name a stream
// after its request's id, and replay with it all later requests that had that id.
func (x *exchange) confined() bool {
	return x.host.HasDataPolicies() && (x.msg.IsRequest() || x.call.Resumes != nil && x.call.Resumes.Method != policy.MethodOpenStream)
}

// isAwaited reports whether an answer bears the id of the request.
func (x *exchange) isAwaited(answer mcpwire.Object) bool {
	return x.awaitedID() != nil && idKey(answer.Get("id")) == idKey(x.awaitedID())
}
