package oauth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/federation"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

// The paths of the endpoints.
const (
	AuthorizePath = "/oauth/authorize"
	tokenPath     = "/oauth/token"
	registerPath  = "/oauth/register"
	revokePath    = "/oauth/revoke"
	keysPath      = "/.well-known/jwks.json"
	serverPath    = "/.well-known/oauth-authorization-server"
	resourcePath  = "/.well-known/oauth-protected-resource"
)

// Server is safe for concurrent use once its fields are set.
type Server struct {
	Site       *web.Site
	Sessions   *session.Manager
	Tokens     *token.Service
	Federation *federation.Verifier
	Possession *possession.Checker
	// Outside fetches what clients point to. It must refuse private addresses.
	Outside *http.Client
	// NeedsLogin reports whether a person must log in to a server again.
	NeedsLogin func(ctx context.Context, srv policy.ServerPolicy, human string) bool
	// ReuseWindow is how long a replaced refresh token is still answered, for
	// processes that share one token and refresh at the same moment.
	ReuseWindow time.Duration

	documents documentCache
}

// AddRoutes adds every endpoint but that of authorization, which is a page.
func (s *Server) AddRoutes() {
	for _, suffix := range []string{"", "/{path...}"} {
		s.endpoint(http.MethodGet, resourcePath+suffix, resourceMetadata)
		s.endpoint(http.MethodGet, serverPath+suffix, serverMetadata)
	}
	s.endpoint(http.MethodGet, keysPath, s.publicKeys)
	s.endpoint(http.MethodPost, registerPath, s.register)
	s.endpoint(http.MethodPost, tokenPath, s.token)
	s.endpoint(http.MethodPost, revokePath, s.revoke)
}

// endpoint adds a JSON endpoint. None reads a cookie, so any page may call it.
func (s *Server) endpoint(method, path string, handle web.Handler) {
	s.Site.Handle(path, func(r *web.Request) {
		header := r.W.Header()
		header.Set("Access-Control-Allow-Origin", "*")
		switch r.Method {
		case method:
			if err := handle(r); err != nil {
				writeError(r, err)
			}
		case http.MethodOptions:
			header.Set("Access-Control-Allow-Methods", method)
			header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, DPoP, Mcp-Protocol-Version, *")
			header.Set("Access-Control-Max-Age", "600")
			r.W.WriteHeader(http.StatusNoContent)
		default:
			header.Set("Allow", method+", OPTIONS")
			writeError(r, &Error{Status: http.StatusMethodNotAllowed, Code: invalidRequest, Description: "use " + method})
		}
	})
}

// The standard error codes that more than one endpoint gives.
const (
	invalidRequest     = "invalid_request"
	invalidClient      = "invalid_client"
	invalidGrant       = "invalid_grant"
	invalidTarget      = "invalid_target"
	invalidScope       = "invalid_scope"
	unauthorizedClient = "unauthorized_client"
)

// Error is an OAuth error (RFC 6749, section 5.2).
type Error struct {
	Status      int    `json:"-"`
	Code        string `json:"error"`
	Description string `json:"error_description"`
	// hasAdvice is set by [Error.advise].
	hasAdvice bool
}

// Error returns the description.
func (e *Error) Error() string { return e.Description }

// advise adds what to do to the description. A page adds its own advice to an error with none.
func (e *Error) advise(advice string) *Error {
	e.Description += "; " + advice
	e.hasAdvice = true
	return e
}

func failure(code, format string, args ...any) *Error {
	e := &Error{Status: http.StatusBadRequest, Code: code}
	if code == invalidClient {
		e.Status = http.StatusUnauthorized
	}
	// The RFC allows only printable ASCII here, without quotes or backslashes.
	e.Description = strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' || r == '"' || r == '\\' {
			return '\''
		}
		return r
	}, fmt.Sprintf(format, args...))
	return e
}

func writeError(r *web.Request, err error) {
	e, ok := errors.AsType[*Error](err)
	if exceeded, throttled := errors.AsType[*attempts.Exceeded](err); throttled {
		r.W.Header().Set("Retry-After", exceeded.Header())
		e = &Error{Status: http.StatusTooManyRequests, Code: "too_many_requests", Description: exceeded.Error()}
	} else if unproven, is := errors.AsType[*possession.Error](err); is && unproven.BadProof {
		e = failure("invalid_dpop_proof", "%v", unproven)
	} else if is {
		e = failure(invalidGrant, "%v", unproven)
	} else if !ok {
		r.LogError(err)
		e = &Error{Status: http.StatusInternalServerError, Code: "server_error", Description: "the gateway could not finish this; try again"}
	}
	if e.Status == http.StatusUnauthorized && r.Header.Get("Authorization") != "" {
		r.W.Header().Set("WWW-Authenticate", `Basic realm="mcpgate"`)
	}
	_ = writeJSON(r, e.Status, e) // an Error always encodes
}

func writeJSON(r *web.Request, status int, v any) error {
	data, err := json.Marshal(v, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	r.W.Header().Set("Content-Type", "application/json")
	r.W.WriteHeader(status)
	_, _ = r.W.Write(data) // the client has gone
	return nil
}
