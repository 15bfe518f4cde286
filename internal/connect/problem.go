package connect

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// The reasons in the JSON-RPC errors that arise here, and not at the gateway.
const (
	reasonNoToken     = "sign_in_failed"
	reasonUnavailable = "gateway_unavailable"
	reasonBadReply    = "gateway_bad_reply"
	reasonTooLarge    = "request_too_large"
	reasonTooMany     = "too_many_requests"
)

// What became of a call that failed.
const (
	notSent    = ". The call was not sent"
	mayHaveRun = ". The call may have run; check before you repeat it"
)

// failure is an error that arises in connect.
type failure struct {
	reason, cause string
	// outcome is notSent, mayHaveRun or "".
	outcome string
}

func failed(reason, outcome, format string, args ...any) *failure {
	return &failure{reason: reason, cause: fmt.Sprintf(format, args...), outcome: outcome}
}

func (f *failure) Error() string { return f.cause + f.outcome }

// rpcError is the failure as the client gets it.
func (f *failure) rpcError() *mcp.Error {
	return &mcp.Error{Code: mcp.CodeUnavailable, Message: "mcpgate connect: " + f.Error(), Data: mcp.ErrorData{Reason: f.reason}}
}

func invalid(reason, format string, args ...any) *mcp.Error {
	e := failed(reason, "", format, args...).rpcError()
	e.Code = mcp.CodeInvalidRequest
	return e
}

// asFailure gives any error a reason and an outcome.
func asFailure(err error) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	p, isProblem := errors.AsType[*problem](err)
	switch {
	case isProblem && p.status >= 500:
		return failed(reasonUnavailable, mayHaveRun, "%v", err)
	case isProblem && p.code != "":
		return failed(p.code, "", "%v", err)
	}
	return failed(reasonBadReply, "", "%v", err)
}

// problem is a refusal at the level of HTTP. Of its body it keeps only an
// error's own fields: a proxy's page may repeat the request.
type problem struct {
	status            int
	code, description string
}

func readProblem(status int, body []byte, secrets ...string) *problem {
	p, top := &problem{status: status}, rawjson.At(body)
	p.code, _ = top.String("error")
	p.description, _ = top.String("error_description")
	if rpc := rawjson.At(body, "error"); len(rpc) > 0 {
		p.code, _ = rawjson.At(body, "error", "data").String("reason")
		p.description, _ = rpc.String("message")
	}
	for _, secret := range secrets {
		if secret != "" {
			hide := strings.NewReplacer(secret, "[hidden]", url.QueryEscape(secret), "[hidden]")
			p.code, p.description = hide.Replace(p.code), hide.Replace(p.description)
		}
	}
	p.code = fmt.Sprintf("%.64s", p.code)
	p.description = fmt.Sprintf("%.1000s", strings.TrimSuffix(p.description, "."))
	return p
}

func (p *problem) Error() string {
	switch {
	case p.status/100 == 3:
		return fmt.Sprintf("the gateway answered with a redirect (HTTP %d), which is not followed; give its final URL", p.status)
	case p.code == "" && p.description == "":
		return fmt.Sprintf("the gateway answered HTTP %d", p.status)
	}
	return fmt.Sprintf("the gateway answered HTTP %d %s: %s", p.status, p.code, p.description)
}

// problemCode is the code of the refusal in err, or "".
func problemCode(err error) string {
	if p, ok := errors.AsType[*problem](err); ok {
		return p.code
	}
	return ""
}

// tokenError words a failure of package oauth2, without the secrets that were sent.
func tokenError(err error, secrets ...string) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return readProblem(refusal.Response.StatusCode, refusal.Body, secrets...)
	}
	if _, ok := errors.AsType[*url.Error](err); ok {
		return unreachable(err)
	}
	return errors.New("the gateway's answer holds no token; check that the URL is a gateway's")
}
