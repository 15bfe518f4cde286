package mcpproxy

import (
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Transport session ids and event ids belong to the principal that they were
// given to. Both are opaque to clients, so each goes out behind a MAC that
// names its owner, and must come back with it. Nothing is stored, and they
// survive a restart.

const (
	purposeSession = "transport session"
	purposeEvent   = "event id"

	reasonUnknownSession policy.Reason = "transport_session_unknown"
	reasonUnknownEvent   policy.Reason = "event_id_unknown"
)

func (x *exchange) owned(purpose, value string) []string {
	s := x.Call.Session
	return []string{purpose, s.Host, s.Server, strconv.FormatUint(s.CreateRevision, 10), x.address, s.Principal(), value}
}

func (x *exchange) seal(purpose, value string) string {
	return x.proxy.key.Tag(x.owned(purpose, value)...) + "." + value
}

func (x *exchange) unseal(purpose string, header []string) (value string, ok bool) {
	tag, value, _ := strings.Cut(header[0], ".")
	return value, len(header) == 1 && x.proxy.key.HasTag(tag, x.owned(purpose, value)...)
}

// sealEvent also names the call that the stream answers. A resumed stream is
// then decided and filtered as that call, whatever it replays. owed is the id
// of the request while it has no answer, so that a refusal can be that answer.
func (x *exchange) sealEvent(id string, owed jsontext.Value) string {
	origin, encode := x.Permit.Origin(), base64.RawURLEncoding.EncodeToString
	return x.seal(purposeEvent, encode([]byte(origin.Method))+"."+encode([]byte(origin.Tool+origin.Item))+"."+encode(owed)+"."+x.ticket+"."+id)
}

func (x *exchange) unsealEvent(header []string) bool {
	value, ok := x.unseal(purposeEvent, header)
	parts := strings.SplitN(value, ".", 5)
	if !ok || len(parts) != 5 {
		return false
	}
	method, _ := base64.RawURLEncoding.DecodeString(parts[0])
	tool, _ := base64.RawURLEncoding.DecodeString(parts[1])
	x.Call.Resumes, x.lastEvent = &enforce.Action{Method: string(method), Tool: string(tool)}, parts[4]
	x.ticket = parts[3]
	if x.Call.Resumes.Method != mcp.MethodCallTool {
		x.Call.Resumes.Tool, x.Call.Resumes.Item = "", string(tool)
	}
	if parts[2] != "" {
		x.resumedID, _ = base64.RawURLEncoding.DecodeString(parts[2])
	}
	return true
}

// checkOwnership gives a foreign id the same answer as a stale one.
func (x *exchange) checkOwnership() bool {
	// Not from x.Host: the server may have moved while the body came in.
	if srv, ok := x.proxy.registry.Snapshot().Host(x.Host.Name).Server(x.Call.Session.Server); ok {
		x.address = srv.URL
	}
	if header := x.R.Header[mcp.HeaderSession]; len(header) > 0 && header[0] != "" {
		var ok bool
		if x.transportSession, ok = x.unseal(purposeSession, header); !ok {
			_ = x.Deny(reasonUnknownSession, "")
			x.writeSessionGone()
			return false
		}
	}
	header := x.R.Header[mcp.HeaderLastEventID]
	if x.R.Method == http.MethodGet && len(header) > 0 && header[0] != "" && !x.unsealEvent(header) {
		_ = x.Deny(reasonUnknownEvent, "")
		x.WriteProblem(http.StatusNotFound, reasonUnknownEvent, "you have no stream with that Last-Event-ID. Open a new one.")
		return false
	}
	return true
}

// writeSessionGone answers 404, which makes clients initialize again. The body
// is not a JSON-RPC error, or the Go SDK would take it for the call's answer.
func (x *exchange) writeSessionGone() {
	if x.member != nil {
		x.member.SessionGone = true
	}
	x.WriteProblem(http.StatusNotFound, reasonUnknownSession, "session not found. Send initialize, with no Mcp-Session-Id, to start a new one.")
}
