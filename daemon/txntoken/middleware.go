package txntoken

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
)

// ownMethods are what the gateway sends for itself, and so with no token: it lists
// the tools, and cancels the calls that it has ended.
var ownMethods = []string{"initialize", "server/discover", "tools/list", "notifications/initialized", "notifications/cancelled"}

type claimsKey struct{}

// FromContext returns the claims that [Verifier.Middleware] has verified, or nil.
func FromContext(ctx context.Context) *Claims {
	claims, _ := ctx.Value(claimsKey{}).(*Claims)
	return claims
}

// Middleware lets a request through only with a token for exactly that request.
// It makes exceptions for the handshake, the list of tools, the end of a transport
// session, and an A2A agent card. It answers others with HTTP 403.
func (v *Verifier) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, cmp.Or(v.MaxBodyBytes, DefaultMaxBodyBytes)))
		if err != nil {
			http.Error(w, "the body is too large, or did not arrive whole", http.StatusBadRequest)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		if len(body) == 0 {
			body = nil
		}
		if r.Header[Header] == nil && v.needsNoToken(r, body) {
			next.ServeHTTP(w, r)
			return
		}
		switch claims, err := v.Verify(r.Context(), strings.Join(r.Header[Header], ","), body); {
		case errors.Is(err, ErrUnavailable):
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		case err != nil:
			http.Error(w, err.Error(), http.StatusForbidden)
		default:
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), claimsKey{}, claims)))
		}
	})
}

// needsNoToken checks the path as well as the body. Otherwise a POST to /tasks/7:cancel
// with the body of a handshake would reach a route that ignores its body.
func (v *Verifier) needsNoToken(r *http.Request, body []byte) bool {
	own, inSession := strings.TrimSuffix(cmp.Or(v.Path, DefaultPath), "/"), r.Header.Get("Mcp-Session-Id") != ""
	if r.Method == http.MethodGet {
		card := strings.TrimPrefix(r.URL.Path, own+"/.well-known/")
		card = strings.TrimPrefix(card, "/.well-known/")
		// An MCP handler that ignores the path would answer with the session's stream.
		return body == nil && !inSession && (card == "agent-card.json" || card == "agent.json")
	}
	if strings.TrimSuffix(r.URL.Path, "/") != own {
		return false
	}
	if body == nil {
		return r.Method == http.MethodDelete && inSession
	}
	call, err := ReadCall(body)
	return r.Method == http.MethodPost && err == nil && slices.Contains(ownMethods, call.Method)
}
