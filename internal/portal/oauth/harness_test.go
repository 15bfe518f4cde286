package oauth_test

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	alice   = "alice@example.com"
	bob     = "bob@example.com"
	allowed = daemontest.Allowed
	revoked = "session_revoked"

	tokenPath     = "/oauth/token"
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	tokenExchange = "urn:ietf:params:oauth:grant-type:token-exchange"
	jwtType       = "urn:ietf:params:oauth:token-type:jwt"
)

// gate is a daemon together with a client of it. Its methods that return a gate
// change only that client, and leave the original as it is.
type gate struct {
	*daemontest.Controlled
	t      *testing.T
	client *http.Client
	// address is where requests go, which may be another replica.
	address string
	header  http.Header
	// key, if set, signs a DPoP proof for each request.
	key *ecdsa.PrivateKey
}

func start(t *testing.T, edits ...func(*daemon.Config)) gate {
	t.Helper()
	c := daemontest.StartControlled(t, edits...)
	return gate{Controlled: c, t: t, address: c.GatewayURL, header: http.Header{}}.over(new(http.Transport))
}

func (g gate) over(transport *http.Transport) gate {
	transport.DisableKeepAlives = true
	g.client = &http.Client{Timeout: time.Minute, Transport: transport}
	return g
}

func (g gate) with(name string, values ...string) gate {
	g.header = g.header.Clone()
	g.header[http.CanonicalHeaderKey(name)] = values
	return g
}

func (g gate) proving(key *ecdsa.PrivateKey) gate {
	g.key = key
	return g
}

func secretOf(agent string) string { return agent + "-secret+/%41=0123456789abcdef0123456789" }

// declare declares agents that have a secret and act for alice.
func (g gate) declare(names ...string) {
	g.t.Helper()
	for _, name := range names {
		g.setAgent(name, model.Agent{Secret: model.Secret(secretOf(name))})
	}
}

func (g gate) setAgent(name string, a model.Agent) {
	g.t.Helper()
	if a.Host, a.Name = "acme", name; a.Humans == nil && a.Teams == nil {
		a.Humans = []string{alice}
	}
	g.Put(&a)
}

func hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// edited returns claims with some changed. A nil value removes one.
func edited(claims jwt.MapClaims, changes ...jwt.MapClaims) jwt.MapClaims {
	claims = maps.Clone(claims)
	for _, change := range changes {
		maps.Copy(claims, change)
	}
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return claims
}

func sign(method jwt.SigningMethod, key any, header map[string]any, claims jwt.MapClaims) string {
	token := jwt.NewWithClaims(method, claims)
	maps.Copy(token.Header, header)
	return must(token.SignedString(key))
}

func proofHeader(key any) map[string]any {
	return map[string]any{"typ": "dpop+jwt", "jwk": jose.JSONWebKey{Key: key}}
}

func (g gate) proofClaims(path, token string) jwt.MapClaims {
	claims := jwt.MapClaims{"jti": rand.Text(), "iat": time.Now().Unix(), "htm": http.MethodPost, "htu": g.GatewayURL + path}
	if token != "" {
		claims["ath"] = hash(token)
	}
	return claims
}

func (g gate) proof(key *ecdsa.PrivateKey, path, token string, changes ...jwt.MapClaims) string {
	return sign(jwt.SigningMethodES256, key, proofHeader(key.Public()), edited(g.proofClaims(path, token), changes...))
}

// answer is that of the token endpoint, or of a call.
type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   string
	fields map[string]any
}

func (g gate) post(path, contentType, body, token string) answer {
	g.t.Helper()
	req := must(http.NewRequestWithContext(g.t.Context(), http.MethodPost, g.address+path, strings.NewReader(body)))
	req.Host = must(url.Parse(g.GatewayURL)).Host
	req.Header = http.Header{"Content-Type": {contentType}, "Accept": {"application/json, text/event-stream"}}
	maps.Copy(req.Header, g.header)
	if g.key != nil {
		req.Header.Set("DPoP", g.proof(g.key, path, token))
	}
	if scheme := "Bearer "; token != "" && req.Header.Get("Authorization") == "" {
		if req.Header.Get("DPoP") != "" {
			scheme = "DPoP "
		}
		req.Header.Set("Authorization", scheme+token)
	}
	resp, err := g.client.Do(req)
	if err != nil {
		g.t.Fatal(err)
	}
	defer resp.Body.Close()
	a := answer{t: g.t, status: resp.StatusCode, header: resp.Header, body: string(must(io.ReadAll(resp.Body)))}
	if err := json.Unmarshal([]byte(a.body), &a.fields); err != nil {
		g.t.Fatalf("%s: HTTP %d %s", path, a.status, a.body)
	}
	return a
}

// form posts names and values in turn. A later value replaces an earlier one, and an empty one removes it.
func (g gate) form(path string, pairs ...string) answer {
	g.t.Helper()
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if values.Del(pairs[i]); pairs[i+1] != "" {
			values.Set(pairs[i], pairs[i+1])
		}
	}
	return g.post(path, "application/x-www-form-urlencoded", values.Encode(), "")
}

func (g gate) grant(grantType string, pairs ...string) answer {
	g.t.Helper()
	return g.form(tokenPath, append([]string{"grant_type", grantType}, pairs...)...)
}

// as is the credential of an agent from [gate.declare], followed by more parameters.
func as(agent string, pairs ...string) []string {
	return append([]string{"client_id", agent, "client_secret", secretOf(agent)}, pairs...)
}

func (g gate) login(agent string, pairs ...string) answer {
	g.t.Helper()
	return g.grant("client_credentials", as(agent, pairs...)...)
}

func (g gate) assert(assertion string, pairs ...string) answer {
	g.t.Helper()
	return g.grant("client_credentials", append([]string{"client_assertion_type", assertionType, "client_assertion", assertion}, pairs...)...)
}

func (g gate) exchange(subject string, pairs ...string) answer {
	g.t.Helper()
	return g.grant(tokenExchange, append([]string{"subject_token_type", jwtType, "subject_token", subject}, pairs...)...)
}

func (a answer) field(name string) string {
	value, _ := a.fields[name].(string)
	return value
}

// token stops the test unless one was issued.
func (a answer) token() string {
	a.t.Helper()
	if a.status != http.StatusOK || a.field("access_token") == "" {
		a.t.Fatalf("no token: HTTP %d %s", a.status, a.body)
	}
	return a.field("access_token")
}

// refused fails the test unless the error has this code, and says why in these words.
func (a answer) refused(code, words string) {
	a.t.Helper()
	if a.status < http.StatusBadRequest || a.field("error") != code || !strings.Contains(a.field("error_description"), words) {
		a.t.Errorf("got HTTP %d %.300s, want %s: %s", a.status, a.body, code, words)
	}
}

func (a answer) outcome() string {
	var message struct {
		Error struct{ Data struct{ Reason string } }
	}
	if _ = json.Unmarshal([]byte(a.body), &message); a.status == http.StatusOK && a.fields["result"] != nil {
		return allowed
	}
	return cmp.Or(a.field("error"), message.Error.Data.Reason, a.body)
}

func (g gate) send(token, tool string) answer {
	g.t.Helper()
	return g.post("/mcp", "application/json", fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":%q}}`, tool), token)
}

// call fails the test unless the call has this outcome, and the server got it exactly when it was allowed.
func (g gate) call(token, tool, outcome string) answer {
	g.t.Helper()
	a := g.send(token, tool)
	sent := g.Up.Take()
	if a.outcome() != outcome || (len(sent) == 1) != (outcome == allowed) || len(sent) > 1 {
		g.t.Errorf("%s: got %s, want %s; the server got %d request(s)\n%.400s", tool, a.outcome(), outcome, len(sent), a.body)
	}
	for _, x := range sent {
		for _, name := range []string{"Authorization", "DPoP", "Client-Cert"} {
			if x.R.Header.Get(name) != "" {
				g.t.Errorf("the server got the caller's %s header", name)
			}
		}
	}
	return a
}

// stream opens an endless stream, and returns a function that waits until the gateway has ended it.
func (g gate) stream(token string) (wantEnded func()) {
	g.t.Helper()
	hungUp := make(chan struct{})
	g.Up.Script(func(x *daemontest.Exchange) {
		x.Send(`{"jsonrpc":"2.0","method":"notifications/message","params":{"level":"info","data":"open"}}`)
		x.Await(nil)
		close(hungUp)
	})
	reply := daemontest.NewAgent(g.t, g.GatewayURL+"/mcp", token).Do(http.MethodGet, "")
	if reply.Next() == nil {
		g.t.Fatalf("no stream: HTTP %d %s", reply.Status, reply.Text())
	}
	g.Up.Script(nil)
	g.Up.Take()
	return func() {
		g.t.Helper()
		reply.Text()
		daemontest.Receive(g.t, hungUp)
		g.Up.Take()
	}
}

func tools(names ...string) string {
	return string(must(json.Marshal([]map[string]any{{"type": "mcp_tools", "tools": append([]string{}, names...)}})))
}

func claimsOf(token string) (claims jwt.MapClaims) {
	_, _, _ = jwt.NewParser().ParseUnverified(token, &claims)
	return claims
}

// must is for setting up, where only a broken test can fail.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
