package relay

import (
	"errors"
	"fmt"
	"mime"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// The reasons for refusing a request before it can be read.
const (
	reasonTooLarge = "request_too_large"
	reasonTooSlow  = "request_too_slow"
)

// Exchange is an HTTP request and its response, with the call that the request carries.
type Exchange struct {
	Operation
	W http.ResponseWriter
	R *http.Request

	readSinceDeadline int
}

// NewExchange begins to handle a request to a host.
func (g *Gateway) NewExchange(w http.ResponseWriter, r *http.Request, host *policy.HostPolicy) Exchange {
	return Exchange{Operation: g.NewOperation(host), W: w, R: r}
}

// Identify finds the caller, whose token must be for server unless that is "".
// If it returns false, it has written the response.
func (x *Exchange) Identify(server string) bool {
	x.Trace(x.R.Header.Get("Traceparent"))
	refusal := x.config.Checkpoint.Identify(x.R, x.Host, server, &x.Call)
	switch {
	case refusal == nil:
	case refusal.NeedsToken():
		x.Challenge(refusal)
	default:
		x.WriteError(http.StatusServiceUnavailable, RPCError(refusal), nil)
	}
	return refusal == nil
}

// Invalid is the error of a request that is not fit to be decided.
func Invalid(reason, format string, args ...any) *mcp.Error {
	return &mcp.Error{
		Code:    mcp.CodeInvalidRequest,
		Message: "invalid request: " + fmt.Sprintf(format, args...),
		Data:    mcp.ErrorData{Reason: reason},
	}
}

// Reject records and answers a request that is not fit to be decided.
func (x *Exchange) Reject(status int, failure *mcp.Error, id jsontext.Value) {
	x.RecordInvalid(failure)
	x.WriteError(status, failure, id)
}

// ReadBody reads JSON within the limits on size and time.
func (x *Exchange) ReadBody() (body []byte, status int, failure *mcp.Error) {
	if encoding := x.R.Header.Get("Content-Encoding"); !isJSON(x.R.Header.Get("Content-Type")) || encoding != "" && encoding != "identity" {
		return nil, http.StatusUnsupportedMediaType, Invalid(mcp.ReasonInvalid, "send the body uncompressed, as application/json in UTF-8")
	}
	body, err := mcp.ReadAll((*pacedReader)(x), x.R.ContentLength, x.config.Limits.RequestBytes)
	if err == nil {
		x.Call.RequestHash = mcp.DigestOf(body)
		return body, http.StatusOK, nil
	}
	x.W.Header().Set("Connection", "close")
	switch {
	case errors.Is(err, mcp.ErrTooLarge):
		return nil, http.StatusRequestEntityTooLarge, x.config.Limits.TooLarge()
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, http.StatusRequestTimeout, Invalid(reasonTooSlow, "the body came slower than the limit of 64 KiB in %s; send it again", x.config.Limits.ReadTimeout)
	}
	return nil, http.StatusBadRequest, Invalid(mcp.ReasonInvalid, "the body ended early; send it again")
}

// TooLarge is the error for a message of more than RequestBytes.
func (l Limits) TooLarge() *mcp.Error {
	return Invalid(reasonTooLarge, "the body is larger than the limit of %d bytes; send less", l.RequestBytes)
}

// isJSON accepts no other charset: a server that honoured it would read
// another message than the one that was scanned.
func isJSON(contentType string) bool {
	if contentType == mcp.TypeJSON {
		return true
	}
	mediaType, params, err := mime.ParseMediaType(contentType)
	charset := strings.ToLower(params["charset"])
	return err == nil && mediaType == mcp.TypeJSON && (charset == "" || charset == "utf-8" || charset == "utf8")
}

// pacedReader reads the body, and grants more time for every 64 KiB that
// arrives. The first deadline is the HTTP server's ReadTimeout.
type pacedReader Exchange

func (p *pacedReader) Read(buf []byte) (int, error) {
	if p.readSinceDeadline >= 64<<10 {
		p.readSinceDeadline = 0
		_ = http.NewResponseController(p.W).SetReadDeadline(time.Now().Add(p.config.Limits.ReadTimeout))
	}
	n, err := p.R.Body.Read(buf)
	p.readSinceDeadline += n
	return n, err
}
