package txntoken

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/golang-jwt/jwt/v5"
)

// Errors of [Verifier.Verify].
var (
	ErrMissing = errors.New("the call has no Txn-Token: send it through the gateway, with transaction_tokens = true on the server")
	ErrInvalid = errors.New("the Txn-Token is not one that the gateway signed for this server, or it has expired")
	ErrChanged = errors.New("the call's method, tool or arguments differ from those that the gateway allowed")
	ErrReused  = errors.New("the Txn-Token has been used already")
	// ErrUnavailable means that the keys could not be fetched, or Spend failed. The token may be valid.
	ErrUnavailable = errors.New("the Txn-Token cannot be checked just now")
)

const (
	leeway = 5 * time.Second
	// keysTTL is how long fetched keys are cached, and so how long a discarded key still verifies.
	keysTTL = time.Minute
	// maxKeysAge is how long cached keys are used while the gateway cannot be reached.
	maxKeysAge = 10 * time.Minute
	// refetchInterval limits how often an unknown key id causes a fetch.
	refetchInterval = time.Second
	fetchTimeout    = 10 * time.Second
	// DefaultPath is where MCP servers usually are.
	DefaultPath = "/mcp"
	// DefaultMaxBodyBytes is the gateway's own default limit on a request.
	DefaultMaxBodyBytes = 16 << 20
)

// Verifier checks tokens. Set its fields before the first use; it is then safe for concurrent use.
type Verifier struct {
	// Issuer is the url of the mcpgate_host, and Server the name of the mcpgate_server.
	Issuer, Server string
	// Path is that of the server's endpoint, as the middleware sees it. "" means [DefaultPath].
	Path string
	// Client fetches the gateway's public keys. Nil means [http.DefaultClient].
	Client *http.Client
	// Spend records a token's id until a time, and reports whether it was new. Nil
	// keeps the ids in memory. Replicas of a server need one that they share.
	Spend func(ctx context.Context, id string, until time.Time) (isNew bool, err error)
	// MaxBodyBytes limits what the middleware reads. Zero means [DefaultMaxBodyBytes].
	MaxBodyBytes int64

	keysMu         sync.Mutex
	keys           jose.JSONWebKeySet
	fetched, tried time.Time

	spentMu sync.Mutex
	spent   map[string]time.Time
	swept   time.Time
}

// Verify checks a token against the JSON-RPC message that it came with, and uses it up.
func (v *Verifier) Verify(ctx context.Context, token string, body []byte) (*Claims, error) {
	claims, err := v.Claims(ctx, token)
	if err != nil {
		return nil, err
	}
	if call, err := ReadCall(body); err != nil || call != (Call{claims.Method, claims.Tool, claims.ArgumentsHash}) {
		return nil, ErrChanged
	}
	spend := v.Spend
	if spend == nil {
		spend = v.spendInMemory
	}
	if isNew, err := spend(ctx, claims.ID, claims.ExpiresAt.Add(2*leeway)); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	} else if !isNew {
		return nil, ErrReused
	}
	return claims, nil
}

// Claims checks only a token's signature, audience and time. It is for handlers behind
// [Verifier.Middleware] that get a request's headers but not its context, as those
// of the MCP Go SDK do.
func (v *Verifier) Claims(ctx context.Context, token string) (*Claims, error) {
	if token == "" {
		return nil, ErrMissing
	}
	claims, issuer := new(Claims), strings.TrimSuffix(v.Issuer, "/")
	_, err := jwt.ParseWithClaims(token, claims, func(t *jwt.Token) (any, error) {
		if id, _ := t.Header["kid"].(string); t.Header["typ"] == Type {
			return v.key(ctx, issuer, id)
		}
		return nil, ErrInvalid
	}, jwt.WithValidMethods([]string{"ES256"}), jwt.WithIssuer(issuer), jwt.WithAudience(issuer+"/mcp/"+v.Server, issuer+"/a2a/"+v.Server),
		jwt.WithExpirationRequired(), jwt.WithLeeway(leeway))
	switch {
	case errors.Is(err, ErrUnavailable):
		return nil, fmt.Errorf("%w: the keys of %s cannot be read", ErrUnavailable, issuer)
	case err != nil || claims.ID == "" || time.Until(claims.ExpiresAt.Time) > MaxLifetime+leeway:
		return nil, ErrInvalid
	}
	return claims, nil
}

func (v *Verifier) key(ctx context.Context, issuer, id string) (any, error) {
	v.keysMu.Lock()
	defer v.keysMu.Unlock()
	if (time.Since(v.fetched) > keysTTL || len(v.keys.Key(id)) == 0) && time.Since(v.tried) > refetchInterval {
		keys, err := v.fetchKeys(ctx, issuer)
		v.tried = time.Now()
		if err == nil {
			v.keys, v.fetched = keys, v.tried
		}
	}
	if time.Since(v.fetched) > maxKeysAge {
		return nil, ErrUnavailable
	}
	if found := v.keys.Key(id); len(found) > 0 {
		return found[0].Key, nil
	}
	return nil, ErrInvalid
}

func (v *Verifier) fetchKeys(ctx context.Context, issuer string) (keys jose.JSONWebKeySet, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), fetchTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, issuer+"/.well-known/jwks.json", nil)
	if err != nil {
		return keys, err
	}
	resp, err := cmp.Or(v.Client, http.DefaultClient).Do(req)
	if err != nil {
		return keys, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return keys, ErrUnavailable
	}
	err = json.UnmarshalRead(io.LimitReader(resp.Body, 1<<20), &keys)
	return keys, err
}

func (v *Verifier) spendInMemory(_ context.Context, id string, until time.Time) (bool, error) {
	v.spentMu.Lock()
	defer v.spentMu.Unlock()
	if now := time.Now(); v.spent == nil {
		v.spent = map[string]time.Time{}
	} else if now.Sub(v.swept) > MaxLifetime {
		v.swept = now
		maps.DeleteFunc(v.spent, func(_ string, until time.Time) bool { return now.After(until) })
	}
	_, used := v.spent[id]
	v.spent[id] = until
	return !used, nil
}
