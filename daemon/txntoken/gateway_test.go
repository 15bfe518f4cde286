package txntoken_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

var identityHeaders = []string{"Txn-Token", "forged", "X-Forwarded-User", "forged", "X-User-Id", "forged", "X-Mcp-Human-Id", "forged", "Cookie", "user=forged"}

func startSigning(t *testing.T) (*daemontest.Controlled, *txntoken.Verifier) {
	c := daemontest.StartControlled(t)
	c.SetServer(model.Server{TransactionTokens: true})
	return c, &txntoken.Verifier{Issuer: c.GatewayURL, Server: "tracker"}
}

// forwarded makes a call, and returns the token and the body that the server got.
func forwarded(t *testing.T, c *daemontest.Controlled, a daemontest.Agent, arguments string) (token, body string) {
	t.Helper()
	a.CallWith("get_issue", arguments).Want(http.StatusOK, allowed)
	x := c.Up.WantReceived(t, 1)[0]
	daemontest.WantWithout(t, fmt.Sprint(x.R.Header), "forged", a.Token)
	return x.R.Header.Get(txntoken.Header), x.Body
}

func TestTransactionTokenClaims(t *testing.T) {
	c, verifier := startSigning(t)
	c.SetTeam("support", "alice")
	c.Put(&model.DataPolicy{Host: "acme", Name: "own", ForceArguments: map[string]string{"owner": "context.human"}, MaskFields: []string{"phone"}})
	alice := c.Agent(t, "alice").With(identityHeaders...)
	token, body := forwarded(t, c, alice, `{"owner":"bob@example.com", "id":9007199254740993}`)
	claims, err := verifier.Verify(t.Context(), token, []byte(body))
	if err != nil {
		t.Fatal(err)
	}
	record := c.Audit("event=call&tool=get_issue")[0]
	daemontest.WantAt(t, string(must(json.Marshal(claims))), "iss", c.GatewayURL, "sub", "alice@example.com", "act.sub", "helper", "aud.0", c.GatewayURL+"/mcp/tracker",
		"method", "tools/call", "tool", "get_issue", "txn", record.DecisionID, "policy_version", record.PolicyVersion, "trust", "high", "teams", `["support"]`,
		"arguments_hash", fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(`{"id":9007199254740993,"owner":"alice@example.com"}`))),
		"obligations", `[{"data_policy":"own","arguments":{"owner":"alice@example.com"},"mask_fields":["phone"]}]`)
	if life := claims.ExpiresAt.Sub(claims.IssuedAt.Time); life != time.Minute {
		t.Errorf("the token lasts %s", life)
	}
	daemontest.NewAgent(t, alice.URL, token).Call("get_issue").Want(http.StatusUnauthorized, "invalid_token")

	c.SetServer(model.Server{})
	if token, _ := forwarded(t, c, alice, `{}`); token != "" {
		t.Errorf("a server that takes no token got %q", token)
	}
}

func TestAServerIsToldWhoDelegated(t *testing.T) {
	c, verifier := startSigning(t)
	const secret = "a-secret-that-is-long-enough-for-an-agent"
	var access string
	for _, name := range []string{"lead", "planner", "worker"} {
		c.Put(&model.Agent{Host: "acme", Name: name, Humans: []string{"alice@example.com"}, Secret: secret})
		grant := []string{"grant_type", "client_credentials", "resource", c.GatewayURL + "/mcp/tracker"}
		if access != "" {
			grant = []string{"grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "subject_token", access, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token"}
		}
		form := daemontest.Form{Action: c.GatewayURL + "/oauth/token", Values: url.Values{"client_id": {name}, "client_secret": {secret}}}
		access = daemontest.NewBrowser(t).Send(form, grant...).Want(http.StatusOK).Field("access_token")
	}
	token, body := forwarded(t, c, daemontest.NewAgent(t, c.GatewayURL+"/mcp/tracker", access), `{}`)

	// told returns what a handler behind the middleware finds in its context.
	told := func(token []string, body string) string {
		r, w := httptest.NewRequest(http.MethodPost, "/mcp", strings.NewReader(body)), httptest.NewRecorder()
		r.Header[txntoken.Header] = token
		verifier.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = w.Write(must(json.Marshal(txntoken.FromContext(r.Context()))))
		})).ServeHTTP(w, r)
		return w.Body.String()
	}
	daemontest.WantAt(t, told([]string{token}, body), "sub", "alice@example.com", "tool", "get_issue", "act", `{"sub":"worker","act":{"sub":"planner","act":{"sub":"lead"}}}`)
	if got := told(nil, `{"jsonrpc":"2.0","id":1,"method":"initialize"}`); got != "null" {
		t.Errorf("a handshake, which has no token, has the claims %s", got)
	}
}

func TestTransactionTokenRefusals(t *testing.T) {
	c, verifier := startSigning(t)
	alice := c.Agent(t, "alice")
	token, body := forwarded(t, c, alice, `{"id":9007199254740993}`)
	genuine := must(verifier.Claims(t.Context(), token))
	parsed, _, _ := jwt.NewParser().ParseUnverified(token, jwt.MapClaims{})
	resigned := func(method jwt.SigningMethod, key any) string {
		other := jwt.NewWithClaims(method, genuine)
		other.Header["typ"], other.Header["kid"] = txntoken.Type, parsed.Header["kid"]
		return must(other.SignedString(key))
	}
	for name, tc := range map[string]struct {
		token, body string
		want        error
	}{
		"no token":           {"", body, txntoken.ErrMissing},
		"alg none":           {resigned(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType), body, txntoken.ErrInvalid},
		"a swapped alg":      {resigned(jwt.SigningMethodHS256, []byte(daemontest.Get(t, c.GatewayURL+"/.well-known/jwks.json"))), body, txntoken.ErrInvalid},
		"another key":        {resigned(jwt.SigningMethodES256, newKey()), body, txntoken.ErrInvalid},
		"an access token":    {alice.Token, body, txntoken.ErrInvalid},
		"changed arguments":  {token, strings.Replace(body, "993", "992", 1), txntoken.ErrChanged},
		"another tool":       {token, strings.Replace(body, "get_issue", "delete_repo", 1), txntoken.ErrChanged},
		"a second spelling":  {token, strings.Replace(body, `"name"`, `"Arguments":{},"name"`, 1), txntoken.ErrChanged},
		"a repeated key":     {token, strings.Replace(body, `"name"`, `"name":"delete_repo","name"`, 1), txntoken.ErrChanged},
		"a batch":            {token, "[" + body + "]", txntoken.ErrChanged},
		"a trailing message": {token, body + body, txntoken.ErrChanged},
	} {
		if _, err := verifier.Verify(t.Context(), tc.token, []byte(tc.body)); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
	full := func(context.Context, string, time.Time) (bool, error) { return true, errors.New("full") }
	for want, other := range map[error]*txntoken.Verifier{
		txntoken.ErrInvalid:     {Issuer: c.GatewayURL, Server: "payroll"},
		txntoken.ErrUnavailable: {Issuer: c.GatewayURL, Server: "tracker", Spend: full},
	} {
		if _, err := other.Verify(t.Context(), token, []byte(body)); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}

	// None of that has used the token up. Of many who bring it at once, one passes.
	results := make([]error, 8)
	var wg sync.WaitGroup
	for i := range results {
		wg.Go(func() { _, results[i] = verifier.Verify(t.Context(), token, []byte(body)) })
	}
	wg.Wait()
	if rest := slices.DeleteFunc(results, func(err error) bool { return errors.Is(err, txntoken.ErrReused) }); len(rest) != 1 || rest[0] != nil {
		t.Errorf("besides reuse, got %v", rest)
	}
	next, body := forwarded(t, c, alice, `{"id":9007199254740993}`)
	if _, err := verifier.Verify(t.Context(), next, []byte(body)); err != nil {
		t.Errorf("the same call, made again: %v", err)
	}
}

// The gateway signs no stale token, so this test has an issuer of its own.
func TestTransactionTokenLifetime(t *testing.T) {
	key := newKey()
	issuer := daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public(), KeyID: "k"}}})
	}))
	verifier := &txntoken.Verifier{Issuer: issuer, Server: "tracker"}
	for _, tc := range []struct {
		issuer string
		left   time.Duration
		want   error
	}{{issuer, time.Minute, nil}, {issuer, -10 * time.Second, txntoken.ErrInvalid}, {issuer, time.Hour, txntoken.ErrInvalid}, {"https://other.example.com", time.Minute, txntoken.ErrInvalid}} {
		token := jwt.NewWithClaims(jwt.SigningMethodES256, jwt.MapClaims{"iss": tc.issuer, "aud": issuer + "/mcp/tracker", "jti": "1", "exp": time.Now().Add(tc.left).Unix()})
		token.Header["typ"], token.Header["kid"] = txntoken.Type, "k"
		if _, err := verifier.Claims(t.Context(), must(token.SignedString(key))); !errors.Is(err, tc.want) {
			t.Errorf("from %s, with %s left: got %v, want %v", tc.issuer, tc.left, err, tc.want)
		}
	}
}

func TestTokenCoversAnAnswer(t *testing.T) {
	yes := must(txntoken.ReadCall([]byte(`{"jsonrpc":"2.0","id":1,"result":{"action":"accept"}}`)))
	no := must(txntoken.ReadCall([]byte(`{"jsonrpc":"2.0","id":1,"result":{"action":"decline"}}`)))
	if stream := must(txntoken.ReadCall(nil)); yes == no || yes == stream {
		t.Errorf("one token would do for two of %v, %v and %v", yes, no, stream)
	}
}

func TestMiddlewareBeforeTheSDK(t *testing.T) {
	for _, stateless := range []bool{false, true} {
		g := &daemontest.Gate{Daemon: daemontest.Start(t)}
		up, verifier := &daemontest.Upstream{Server: sample.New(sample.Options{Stateless: stateless})}, &txntoken.Verifier{Issuer: g.GatewayURL, Server: "tracker"}
		origin := daemontest.Serve(t, verifier.Middleware(up.Server))
		g.SetHost(model.Host{})
		g.SetServer(model.Server{URL: origin + "/mcp", TransactionTokens: true})
		g.SetGrant("alice", model.Grant{})
		alice := g.Agent(t, "alice")
		if got := g.Call(up, alice.Token, "get_issue"); got != allowed { // which takes discovery
			t.Errorf("stateless %t: %s", stateless, got)
		}

		direct, inSession := daemontest.Stranger(t, origin+"/mcp"), daemontest.Stranger(t, origin+"/.well-known/agent.json").With("Mcp-Session-Id", "s")
		for name, reply := range map[string]*daemontest.Reply{
			"a call":                  direct.Call("get_issue"),
			"a read":                  direct.Request("resources/read", `{"uri":"file:///a"}`),
			"a call dressed as list":  direct.Post(`{"jsonrpc":"2.0","id":1,"method":"tools/list","Method":"tools/call","params":{"name":"get_issue"}}`),
			"a stream":                direct.Do(http.MethodGet, ""),
			"a stream with a body":    direct.Do(http.MethodGet, `{"method":"initialize"}`),
			"a stream at a card path": inSession.Do(http.MethodGet, ""),
		} {
			if reply.Status != http.StatusForbidden || !strings.Contains(reply.Text(), "has no Txn-Token") {
				t.Errorf("%s past the gateway: %s", name, reply.Outcome())
			}
		}
		g.SetServer(model.Server{URL: origin + "/mcp"})
		alice.Call("get_issue").Want(http.StatusOK, "upstream_unauthorized")
		if calls := up.Calls(); len(calls) != 1 {
			t.Errorf("the server ran %q", calls)
		}
	}
}

func TestMiddlewareMakesExceptionsOnlyAtItsOwnPath(t *testing.T) {
	handler := (&txntoken.Verifier{Path: "/rpc"}).Middleware(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	for request, want := range map[string]int{
		"POST /rpc": 200, "DELETE /rpc": 200, "GET /.well-known/agent-card.json": 200, "GET /rpc/.well-known/agent.json": 200,
		"POST /tasks/7:cancel": 403, "DELETE /tasks/7": 403, "GET /tasks/.well-known/agent-card.json": 403, "GET /rpc": 403,
	} {
		method, path, _ := strings.Cut(request, " ")
		r, w := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
		switch method {
		case http.MethodPost:
			r = httptest.NewRequest(method, path, strings.NewReader(`{"method":"initialize"}`))
		case http.MethodDelete:
			r.Header.Set("Mcp-Session-Id", "any")
		}
		if handler.ServeHTTP(w, r); w.Code != want {
			t.Errorf("%s: %d, want %d", request, w.Code, want)
		}
	}
}

const allowed = daemontest.Allowed

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
