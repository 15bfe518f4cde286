package audit

import (
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Text from clients stays on its line, and stays text in a browser.
var encoding = json.JoinOptions(jsontext.AllowInvalidUTF8(true), jsontext.EscapeForJS(true), json.Deterministic(true))

// appendRecord writes what json.Marshal would, but for the closing brace. Every
// call pays for it, so only rare members are left to reflection.
func appendRecord(line []byte, r *Record) ([]byte, error) {
	e := encoder{line: strconv.AppendInt(append(line, `{"format":`...), int64(r.Format), 10)}
	e.line = append(r.Time.AppendFormat(append(e.line, `,"time":"`...), time.RFC3339Nano), '"')
	e.text(`,"event":`, string(r.Event))
	e.text(`,"decision_id":`, r.DecisionID)
	e.text(`,"host":`, r.Host)
	e.text(`,"server":`, r.Server)
	e.text(`,"method":`, r.Method)
	e.text(`,"tool":`, r.Tool)
	e.text(`,"human":`, r.Human)
	e.text(`,"agent":`, r.Agent)
	e.text(`,"session":`, r.Session)
	e.optional(`,"decision":`, r.Decision)
	e.text(`,"reason":`, string(r.Reason))
	e.text(`,"grant":`, r.Grant)
	e.list(`,"rules":`, r.Rules)
	e.text(`,"effect":`, string(r.Effect))
	e.text(`,"required_trust":`, string(r.RequiredTrust))
	e.text(`,"effective_trust":`, string(r.EffectiveTrust))
	e.text(`,"policy_version":`, r.PolicyVersion)
	e.text(`,"request_hash":`, r.RequestHash)
	e.text(`,"trace_id":`, r.TraceID)
	e.optional(`,"item":`, r.Item)
	if r.Logged != nil {
		e.list(`,"logged":`, r.Logged)
	}
	e.optional(`,"tier":`, string(r.Tier))
	if r.Guards != nil {
		e.marshal(`,"guards":`, r.Guards)
	}
	e.optional(`,"approval_id":`, r.ApprovalID)
	if r.Arguments != nil {
		e.marshal(`,"arguments":`, r.Arguments)
	}
	e.optional(`,"consented_trust":`, string(r.ConsentedTrust))
	if r.AgentUnverified {
		e.line = append(e.line, `,"agent_unverified":true`...)
	}
	if r.Chain != nil {
		e.list(`,"chain":`, r.Chain)
	}
	e.optional(`,"binding":`, r.Binding)
	e.optional(`,"client_name":`, r.ClientName)
	e.optional(`,"upstream":`, r.Upstream)
	e.optional(`,"bundle":`, r.Bundle)
	e.optional(`,"remote":`, r.Remote)
	e.optional(`,"actor":`, r.Actor)
	e.optional(`,"target":`, r.Target)
	if r.Object != nil {
		e.marshal(`,"object":`, r.Object)
	}
	e.optional(`,"outcome":`, string(r.Outcome))
	if r.Status != 0 {
		e.line = strconv.AppendInt(append(e.line, `,"status":`...), int64(r.Status), 10)
	}
	if ms := r.DurationMS; ms >= 1e-6 && ms < 1e21 { // where JSON has no exponent
		e.line = strconv.AppendFloat(append(e.line, `,"duration_ms":`...), ms, 'f', -1, 64)
	} else if ms != 0 {
		e.marshal(`,"duration_ms":`, ms)
	}
	return e.line, e.err
}

// encoder appends members. A key comes with its comma, quotes and colon.
type encoder struct {
	line []byte
	err  error
}

// needsCare marks the bytes that cannot simply be copied into a JSON string.
var needsCare = func() (table [256]bool) {
	for c := range table {
		table[c] = c < ' ' || c > '~' || c == '"' || c == '\\'
	}
	return table
}()

func (e *encoder) text(key, value string) {
	for i := range len(value) {
		if needsCare[value[i]] {
			e.marshal(key, value)
			return
		}
	}
	e.line = append(append(append(append(e.line, key...), '"'), value...), '"')
}

func (e *encoder) optional(key, value string) {
	if value != "" {
		e.text(key, value)
	}
}

func (e *encoder) list(key string, values []string) {
	e.line = append(append(e.line, key...), '[')
	separator := ""
	for _, value := range values {
		e.text(separator, value)
		separator = ","
	}
	e.line = append(e.line, ']')
}

func (e *encoder) marshal(key string, value any) {
	data, err := json.Marshal(value, encoding)
	e.line = append(append(e.line, key...), data...)
	if err != nil {
		e.err = err
	}
}
