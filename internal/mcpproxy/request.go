package mcpproxy

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// The reasons for refusing a request before it can be read.
const (
	reasonTooLarge = "request_too_large"
	reasonTooSlow  = "request_too_slow"
)

// checkHTTPMethod also names the call for as long as its body is unread.
func (x *exchange) checkHTTPMethod() bool {
	switch x.r.Method {
	case http.MethodPost:
	case http.MethodGet:
		x.call.Method, x.call.Endless = policy.MethodOpenStream, true
	case http.MethodDelete:
		x.call.Method = policy.MethodEndSession
	default:
		x.w.Header().Set("Allow", allowedHTTPMethods)
		x.writeProblem(http.StatusMethodNotAllowed, "http_method_not_allowed", "MCP uses POST, GET and DELETE.")
		return false
	}
	return true
}

func (x *exchange) identify() bool {
	x.trace(x.r.Header.Get("Traceparent"))
	values := x.r.Header["Authorization"]
	if len(values) == 0 {
		x.challenge(nil)
		return false
	}
	scheme, bearer, _ := strings.Cut(values[0], " ")
	if len(values) > 1 || !strings.EqualFold(scheme, "Bearer") {
		x.challenge(&enforce.Refusal{Reason: enforce.InvalidToken, Message: "send one Authorization header, with the Bearer scheme."})
		return false
	}
	if refusal := x.Checkpoint.Identify(x.r.Context(), x.host, x.server, strings.TrimSpace(bearer), &x.call); refusal != nil {
		x.refuse(refusal)
		return false
	}
	return true
}

// readMessage reads and scans the body of a POST, and describes it in x.call.
func (x *exchange) readMessage() bool {
	status, failure := http.StatusBadRequest, (*mcpwire.Error)(nil)
	if len(x.r.Header[mcpwire.HeaderVersion]) > 1 {
		failure = invalid(mcpwire.ReasonInvalid, "send the Mcp-Protocol-Version header once")
	} else if x.r.Method == http.MethodPost {
		if status, failure = x.readBody(); failure == nil {
			status, failure = http.StatusBadRequest, x.scan()
		}
	}
	if failure != nil && failure.Code == mcpwire.CodeMethodNotFound {
		status = http.StatusNotFound
	}
	if failure != nil {
		x.reject(status, failure)
	}
	return failure == nil
}

// reject records and answers a request that is not fit to be decided.
func (x *exchange) reject(status int, failure *mcpwire.Error) {
	refusal := x.Checkpoint.Reject(&x.call, policy.Reason(failure.Data.Reason), failure.Message)
	failure.Data.DecisionID, failure.Data.PolicyVersion = refusal.DecisionID, refusal.PolicyVersion
	x.writeError(status, failure)
}

func invalid(reason, format string, args ...any) *mcpwire.Error {
	return &mcpwire.Error{
		Code:    mcpwire.CodeInvalidRequest,
		Message: "invalid request: " + fmt.Sprintf(format, args...),
		Data:    mcpwire.ErrorData{Reason: reason},
	}
}

func (x *exchange) readBody() (status int, failure *mcpwire.Error) {
	if encoding := x.r.Header.Get("Content-Encoding"); !isJSON(x.r.Header.Get("Content-Type")) || encoding != "" && encoding != "identity" {
		return http.StatusUnsupportedMediaType, invalid(mcpwire.ReasonInvalid, "send the body uncompressed, as application/json in UTF-8")
	}
	var err error
	x.body, err = mcpwire.ReadAll(&pacedReader{x: x}, x.r.ContentLength, x.Limits.RequestBytes)
	if err == nil {
		return http.StatusOK, nil
	}
	x.w.Header().Set("Connection", "close")
	switch {
	case errors.Is(err, mcpwire.ErrTooLarge):
		return http.StatusRequestEntityTooLarge, invalid(reasonTooLarge, "the body is larger than the limit of %d bytes; send less", x.Limits.RequestBytes)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return http.StatusRequestTimeout, invalid(reasonTooSlow, "the body came slower than the limit of 64 KiB in %s; send it again", x.Limits.ReadTimeout)
	}
	return http.StatusBadRequest, invalid(mcpwire.ReasonInvalid, "the body ended early; send it again")
}

// isJSON accepts no other charset: a server that honoured it would read
// another message than the one that was scanned.
func isJSON(contentType string) bool {
	if contentType == mcpwire.TypeJSON {
		return true
	}
	mediaType, params, err := mime.ParseMediaType(contentType)
	charset := strings.ToLower(params["charset"])
	return err == nil && mediaType == mcpwire.TypeJSON && (charset == "" || charset == "utf-8" || charset == "utf8")
}

// pacedReader reads the body, and grants more time for every 64 KiB that
// arrives. The first deadline is the HTTP server's ReadTimeout.
type pacedReader struct {
	x    *exchange
	read int
}

func (p *pacedReader) Read(buf []byte) (int, error) {
	if p.read >= 64<<10 {
		p.read = 0
		_ = http.NewResponseController(p.x.w).SetReadDeadline(time.Now().Add(p.x.Limits.ReadTimeout))
	}
	n, err := p.x.r.Body.Read(buf)
	p.read += n
	return n, err
}

func (x *exchange) scan() (failure *mcpwire.Error) {
	sum := sha256.Sum256(x.body)
	x.call.RequestHash = "sha256:" + hex.EncodeToString(sum[:])
	x.msg, failure = mcpwire.Scan(x.body, x.Limits.Depth)
	x.call.Method, x.call.Tasks = x.msg.Method, x.msg.Tasks
	x.call.Item, x.call.Arguments = x.msg.Item, x.msg.Arguments
	for _, item := range x.msg.Items {
		x.call.Items = append(x.call.Items, enforce.Action{Method: item.Method, Item: item.Name})
	}
	x.call.Endless = x.msg.Method == "subscriptions/listen"
	if x.msg.Method == policy.MethodCallTool {
		x.call.Tool = x.msg.Name
	}
	if x.msg.TraceParent != "" && x.r.Header.Get("Traceparent") == "" {
		x.trace(x.msg.TraceParent)
	}
	switch {
	case failure != nil && failure.Code == mcpwire.CodeInvalidParams && x.stateless() && x.msg.Method == "resources/subscribe":
		// That revision has no such method, which counts before its parameters.
		failure = invalid(string(policy.MethodNotAllowed), "there is no method resources/subscribe from %s on; use subscriptions/listen", mcpwire.StatelessRevision)
		failure.Code = mcpwire.CodeMethodNotFound
		return failure
	case failure != nil:
		return failure
	case policy.IsTransportMethod(x.msg.Method):
		return invalid(string(policy.MethodNotAllowed), "the method %q is reserved", x.msg.Method)
	case x.msg.Method == "":
		x.call.Method = policy.MethodResponse
	}
	if x.stateless() {
		return mcpwire.CheckMirrors(x.r.Header, &x.msg)
	}
	return nil
}
