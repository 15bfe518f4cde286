package txntoken_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
)

const (
	origin = "https://mcp.example.com"
	ping   = `{"jsonrpc":"2.0","id":1,"method":"ping"}`
)

// issuer stands in for the gateway. As a transport, it serves its key with no network.
type issuer struct {
	key     *ecdsa.PrivateKey
	keyID   string
	down    bool
	fetches int
}

func newIssuer() (*issuer, *txntoken.Verifier) {
	i := new(issuer)
	i.rotate()
	return i, &txntoken.Verifier{Issuer: origin + "/", Server: "orders", Client: &http.Client{Transport: i}}
}

func (i *issuer) rotate() { i.key, i.keyID = newKey(), rand.Text() }

func (i *issuer) RoundTrip(r *http.Request) (*http.Response, error) {
	i.fetches++
	w := httptest.NewRecorder()
	if i.down || r.URL.String() != origin+"/.well-known/jwks.json" {
		w.WriteHeader(http.StatusBadGateway)
	}
	err := json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: i.key.Public(), KeyID: i.keyID}}})
	return w.Result(), err
}

// sign returns a token for ping, with some claims changed.
func (i *issuer) sign(changes jwt.MapClaims) string {
	claims := jwt.MapClaims{"iss": origin, "aud": origin + "/mcp/orders", "jti": rand.Text(), "exp": in(time.Minute), "method": "ping", "arguments_hash": sum("{}")}
	maps.Copy(claims, changes)
	token := jwt.NewWithClaims(jwt.SigningMethodES256, claims)
	token.Header["typ"], token.Header["kid"] = txntoken.Type, i.keyID
	return must(token.SignedString(i.key))
}

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

func wantVerify(t *testing.T, v *txntoken.Verifier, token string, want error) {
	t.Helper()
	if claims, err := v.Verify(t.Context(), token, []byte(ping)); !errors.Is(err, want) || (claims == nil) != (want != nil) {
		t.Errorf("got %+v, %v; want %v", claims, err, want)
	}
}

func TestVerifyChecksEachClaim(t *testing.T) {
	for _, tc := range []struct {
		name, claim string
		value       any
		want        error
	}{
		{"for an A2A peer", "aud", origin + "/a2a/orders", nil},
		{"for a longer name", "aud", origin + "/mcp/orders2", txntoken.ErrInvalid},
		{"for the whole host", "aud", origin, txntoken.ErrInvalid},
		{"for no one", "aud", nil, txntoken.ErrInvalid},
		{"with no id", "jti", "", txntoken.ErrInvalid},
		{"with no expiry", "exp", nil, txntoken.ErrInvalid},
		{"expired within the leeway", "exp", -4 * time.Second, nil},
		{"expired", "exp", -5 * time.Second, txntoken.ErrInvalid},
		{"from a fast clock", "exp", 65 * time.Second, nil},
		{"too long-lived", "exp", 66 * time.Second, txntoken.ErrInvalid},
		{"for another method", "method", "tools/list", txntoken.ErrChanged},
		{"for a tool", "tool", "ping", txntoken.ErrChanged},
		{"for other arguments", "arguments_hash", sum("[]"), txntoken.ErrChanged},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				if d, ok := tc.value.(time.Duration); ok {
					tc.value = in(d)
				}
				i, v := newIssuer()
				wantVerify(t, v, i.sign(jwt.MapClaims{tc.claim: tc.value}), tc.want)
			})
		})
	}
}

func TestAUsedTokenIsRememberedWhileItIsValid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		i, v := newIssuer()
		token := i.sign(nil)
		wantVerify(t, v, token, nil)
		time.Sleep(64 * time.Second) // past its expiry, but within the leeway
		wantVerify(t, v, token, txntoken.ErrReused)
	})
}

func TestReplicasShareUsedTokensThroughSpend(t *testing.T) {
	i, one := newIssuer()
	used := map[string]bool{}
	one.Spend = func(_ context.Context, id string, _ time.Time) (bool, error) {
		isNew := !used[id]
		used[id] = true
		return isNew, nil
	}
	two := &txntoken.Verifier{Issuer: origin, Server: "orders", Client: one.Client, Spend: one.Spend}
	token := i.sign(nil)
	wantVerify(t, one, token, nil)
	wantVerify(t, two, token, txntoken.ErrReused)
}

func TestKeys(t *testing.T) {
	for name, test := range map[string]func(*testing.T, *issuer, *txntoken.Verifier){
		"a new key is looked for once a second": func(t *testing.T, i *issuer, v *txntoken.Verifier) {
			i.rotate()
			wantVerify(t, v, i.sign(nil), txntoken.ErrInvalid)
			time.Sleep(2 * time.Second)
			wantVerify(t, v, i.sign(nil), nil)
			if i.fetches != 2 {
				t.Errorf("%d fetches", i.fetches)
			}
		},
		"a discarded key lasts a minute": func(t *testing.T, i *issuer, v *txntoken.Verifier) {
			old := *i
			i.rotate()
			time.Sleep(time.Minute)
			wantVerify(t, v, old.sign(nil), nil)
			time.Sleep(time.Second)
			wantVerify(t, v, old.sign(nil), txntoken.ErrInvalid)
		},
		"keys outlast an outage by ten minutes": func(t *testing.T, i *issuer, v *txntoken.Verifier) {
			i.down = true
			time.Sleep(10 * time.Minute)
			wantVerify(t, v, i.sign(nil), nil)
			time.Sleep(2 * time.Second)
			wantVerify(t, v, i.sign(nil), txntoken.ErrUnavailable)
			i.down = false
			time.Sleep(2 * time.Second)
			wantVerify(t, v, i.sign(nil), nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				i, v := newIssuer()
				wantVerify(t, v, i.sign(nil), nil)
				test(t, i, v)
			})
		})
	}
}

func TestMiddleware(t *testing.T) {
	for name, tc := range map[string]struct {
		body   string
		tokens int
		down   bool
		want   int
	}{
		"a token":                     {body: ping, tokens: 1, want: http.StatusOK},
		"no token":                    {body: ping, want: http.StatusForbidden},
		"two tokens":                  {body: ping, tokens: 2, want: http.StatusForbidden},
		"a body over the limit":       {body: ping + " ", tokens: 1, want: http.StatusBadRequest},
		"keys that cannot be read":    {body: ping, tokens: 1, down: true, want: http.StatusServiceUnavailable},
		"a list":                      {body: `{"method":"tools/list"}`, want: http.StatusOK},
		"a list with another's token": {body: `{"method":"tools/list"}`, tokens: 1, want: http.StatusForbidden},
	} {
		t.Run(name, func(t *testing.T) {
			i, v := newIssuer()
			i.down, v.MaxBodyBytes = tc.down, int64(len(ping))
			r, w := httptest.NewRequest(http.MethodPost, "/mcp", strings.NewReader(tc.body)), httptest.NewRecorder()
			for range tc.tokens {
				r.Header.Add(txntoken.Header, i.sign(nil))
			}
			var received string
			v.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
				received = string(must(io.ReadAll(r.Body)))
			})).ServeHTTP(w, r)
			if w.Code != tc.want || (received == tc.body) != (tc.want == http.StatusOK) {
				t.Errorf("HTTP %d %s, and the handler got %q", w.Code, w.Body, received)
			}
		})
	}
}
