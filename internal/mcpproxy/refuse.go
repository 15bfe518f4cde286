package mcpproxy

import (
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// rpcError is the JSON-RPC form of a refusal.
func rpcError(r *enforce.Refusal) *mcpwire.Error {
	e := &mcpwire.Error{
		Code:    mcpwire.CodeDenied,
		Message: "denied: " + r.Message,
		Data:    mcpwire.ErrorData{Reason: string(r.Reason), DecisionID: r.DecisionID, PolicyVersion: r.PolicyVersion},
	}
	if e.Data.RetryAfter = int(r.RetryAfter.Seconds()); r.Approval != nil {
		e.Data.ApprovalID, e.Data.ApprovalURL = r.Approval.ID, r.Approval.URL
	}
	switch r.Reason {
	case policy.ApprovalRequired:
		e.Code, e.Message = mcpwire.CodeApprovalRequired, "approval required: "+r.Message
	case policy.MethodNotAllowed:
		e.Code = mcpwire.CodeMethodNotFound
	case policy.ToolUnknown, enforce.TaskUnknown:
		e.Code = mcpwire.CodeInvalidParams
	case enforce.UpstreamUnavailable, enforce.ServerMoved:
		e.Code, e.Message = mcpwire.CodeUpstreamFailed, "upstream failed: "+r.Message
	case enforce.AuditUnavailable, enforce.StoreUnavailable, enforce.ShuttingDown:
		e.Code, e.Message = mcpwire.CodeUnavailable, "unavailable: "+r.Message
	}
	return e
}

func (x *exchange) refuse(r *enforce.Refusal) {
	if r.RetryAfter > 0 {
		x.w.Header().Set("Retry-After", strconv.Itoa(int(r.RetryAfter.Seconds())))
	}
	if r.NeedsToken() {
		x.challenge(r)
	} else if !x.elicitApproval(r) {
		x.fail(rpcError(r))
	}
}

// fail answers a well-formed message with an error. For a request the status is
// 200: a bare 403 ends the whole connection in the Go and Python SDKs. Other
// messages have no answer that could carry it.
func (x *exchange) fail(e *mcpwire.Error) {
	status := http.StatusBadRequest
	switch {
	case x.resumedID != nil && e.Code != mcpwire.CodeUnavailable:
		out := x.openStream() // the only answer that a client reads of a GET
		defer out.close()
		out.sendError(e, x.resumedID)
		return
	case x.msg.IsRequest() && e.Code == mcpwire.CodeMethodNotFound && x.stateless():
		status = http.StatusNotFound // prescribed from 2026-07-28 on
	case x.msg.IsRequest() && e.Code == mcpwire.CodeInvalidParams && x.stateless():
		status = http.StatusBadRequest // likewise
	case x.msg.IsRequest():
		status = http.StatusOK
	case e.Code == mcpwire.CodeUpstreamFailed:
		status = http.StatusBadGateway
	case e.Code == mcpwire.CodeUpstreamTimeout:
		status = http.StatusGatewayTimeout
	case e.Code == mcpwire.CodeUnavailable:
		status = http.StatusServiceUnavailable
	case x.r.Method != http.MethodPost:
		status = http.StatusForbidden
	}
	x.writeError(status, e)
}

// writeError repeats the id of a refused answer too, although that id is the
// server's: the Go SDK ends its connection on an error with none.
func (x *exchange) writeError(status int, e *mcpwire.Error) {
	x.w.Header().Set("Cache-Control", "no-store")
	x.write(status, mcpwire.TypeJSON, e.Response(x.msg.ID))
}

// challenge answers 401 as RFC 6750 says. r is nil where no token was sent.
func (x *exchange) challenge(r *enforce.Refusal) {
	value := `Bearer resource_metadata="` + x.MetadataURL(x.host, x.r.URL) + `"`
	if r == nil {
		r = &enforce.Refusal{Reason: "token_required", Message: "sign in, or send a token as Authorization: Bearer."}
	} else {
		value += `, error="invalid_token"`
	}
	x.w.Header().Set("WWW-Authenticate", value)
	x.writeProblem(http.StatusUnauthorized, r.Reason, r.Message)
}

// writeProblem answers at the level of HTTP, in the form of an OAuth error.
func (x *exchange) writeProblem(status int, reason policy.Reason, message string) {
	body, _ := json.Marshal(struct {
		Reason      policy.Reason `json:"error"`
		Description string        `json:"error_description"`
	}{reason, message}, jsontext.AllowInvalidUTF8(true))
	x.w.Header().Set("Cache-Control", "no-store")
	x.write(status, mcpwire.TypeJSON, body)
}

// writeTimeout is how long a client may take to accept one message.
const writeTimeout = 2 * time.Minute

func (x *exchange) write(status int, contentType string, body []byte) {
	header := x.w.Header()
	if len(body) > 0 {
		header.Set("Content-Type", contentType)
		header.Set("Content-Length", strconv.Itoa(len(body)))
		header.Set("X-Content-Type-Options", "nosniff")
	}
	if len(body) > 16<<10 { // less fits the socket's buffer
		_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(writeTimeout))
	}
	x.w.WriteHeader(status)
	_, _ = x.w.Write(body) // the client has gone
}
