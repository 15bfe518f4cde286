package oauth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// publisher serves client documents over TLS.
type publisher struct {
	*httptest.Server
	mux     http.ServeMux
	fetches atomic.Int32
	trust   func(*daemon.Config)
}

func startPublisher(t *testing.T) *publisher {
	pub := new(publisher)
	pub.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		pub.fetches.Add(1)
		pub.mux.ServeHTTP(w, r)
	}))
	t.Cleanup(pub.Close)
	file := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pub.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	pub.trust = func(c *daemon.Config) { c.OutboundCAFile = file }
	return pub
}

// publish serves a text, in which SELF stands for the URL that it returns.
func (pub *publisher) publish(name, text string) string {
	address := pub.URL + "/" + name
	pub.mux.HandleFunc("/"+name, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, strings.ReplaceAll(text, "SELF", address)) })
	return address
}

const document = `{"client_id":"SELF","client_name":"Editor",` + redirects

func TestClientDocuments(t *testing.T) {
	pub := startPublisher(t)
	p := daemontest.StartPortal(t, pub.trust, daemontest.AllowLoopback)
	alice := p.SignIn("alice")
	for i, text := range []string{
		document + `}`,
		document + `,"grant_types":["authorization_code","urn:ietf:params:oauth:grant-type:device_code"]}`,
		document + `,"token_endpoint_auth_method":"private_key_jwt","jwks_uri":"SELF","token_endpoint_auth_methods_supported":["none","private_key_jwt"]}`,
		`{"client_id":"SELF","redirect_uris":["javascript:x","http://localhost/callback"]}`,
	} {
		c := daemontest.NewClient(t, p.GatewayURL, pub.publish(fmt.Sprint("good", i), text))
		c.Ask(alice).Want(http.StatusOK, "Verified", pub.Listener.Addr().String())
		p.WantCall(c.Connect(alice, "low"), "get_issue", daemontest.Allowed)
	}
	if got := pub.fetches.Load(); got != 4 {
		t.Errorf("4 documents took %d fetches", got)
	}
	pub.mux.Handle("/moved", http.RedirectHandler(pub.publish("target", `{"client_id":"`+pub.URL+`/moved",`+redirects+`}`), http.StatusFound))
	for id, why := range map[string]string{
		pub.publish("other", `{"client_id":"https://app.example/c",`+redirects+`}`): "its own URL",
		pub.publish("html", `<html>`): "its own URL",
		pub.publish("elsewhere", `{"client_id":"SELF","redirect_uris":["https://app.example"]}`): "redirect_uri",
		pub.publish("secret", document+`,"token_endpoint_auth_method":"client_secret_post"}`):    "none or private_key_jwt",
		pub.publish("large", document+`,"x":"`+strings.Repeat("x", 64<<10)+`"}`):                 "larger",
		pub.URL + "/moved": "302", pub.URL + "/absent": "404", pub.URL: "have a path", pub.URL + "/a/../good0": "dot segments", p.Up.URL: "must be https",
	} {
		daemontest.NewClient(t, p.GatewayURL, id).Ask(alice).Want(http.StatusBadRequest, why)
	}
	daemontest.NewClient(t, p.GatewayURL, pub.URL+"/absent").Ask(alice).Want(http.StatusBadRequest, "Report this")
	pub.mux.HandleFunc("/down", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	daemontest.NewClient(t, p.GatewayURL, pub.URL+"/down").Ask(alice).Want(http.StatusServiceUnavailable, "502", "Try again")
}

func TestAGrantsAgentMatchesOnlyAVerifiedIdentity(t *testing.T) {
	pub := startPublisher(t)
	p := daemontest.StartPortal(t, pub.trust, daemontest.AllowLoopback)
	alice, id := p.SignIn("alice"), pub.publish("editor", document+`}`)
	p.SetGrant("alice", model.Grant{Agent: id})
	p.WantCall(daemontest.NewClient(t, p.GatewayURL, id).Connect(alice, "low"), "get_issue", daemontest.Allowed)
	daemontest.NewClient(t, p.GatewayURL, pub.publish("lookalike", document+`}`)).Ask(alice).Want(http.StatusForbidden)
	claimant := daemontest.NewClient(t, p.GatewayURL, p.Register(fmt.Sprintf(`{"client_id":%q,"client_name":%[1]q,%s}`, id, redirects)).Field("client_id"))
	claimant.Ask(alice).Want(http.StatusForbidden, "Not verified")
	registered := p.Client()
	for _, agent := range []string{"Editor", registered.ID} {
		p.SetGrant("alice", model.Grant{Agent: agent})
		registered.Ask(alice).Want(http.StatusForbidden)
	}
}

func TestPrivateKeyJWT(t *testing.T) {
	pub := startPublisher(t)
	p := daemontest.StartPortal(t, pub.trust, daemontest.AllowLoopback)
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	other, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	set, _ := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public(), KeyID: "k"}}})
	for i, keys := range []string{`"jwks":` + string(set), `"jwks_uri":"` + pub.publish("keys", string(set)) + `"`} {
		c := daemontest.NewClient(t, p.GatewayURL, pub.publish(fmt.Sprint(i), document+`,"token_endpoint_auth_method":"private_key_jwt",`+keys+`}`))
		sign := func(method jwt.SigningMethod, key any, changes jwt.MapClaims) []string {
			claims := jwt.MapClaims{"iss": c.ID, "sub": c.ID, "aud": p.GatewayURL + "/oauth/token", "exp": time.Now().Add(5 * time.Minute).Unix(), "jti": rand.Text()}
			maps.Copy(claims, changes)
			signed, err := jwt.NewWithClaims(method, claims).SignedString(key)
			if err != nil {
				t.Fatal(err)
			}
			return []string{"client_assertion", signed, "client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer", "client_id", ""}
		}
		code, es := c.Ask(p.SignIn("alice")).Allow("low"), jwt.SigningMethodES256
		for _, bad := range [][]string{
			nil, sign(es, other, nil), sign(jwt.SigningMethodHS256, set, nil), sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil),
			sign(es, key, jwt.MapClaims{"aud": "https://other.example"}), sign(es, key, jwt.MapClaims{"iss": "other"}), sign(es, key, jwt.MapClaims{"jti": ""}),
			sign(es, key, jwt.MapClaims{"exp": 1000}), sign(es, key, jwt.MapClaims{"exp": nil}), sign(es, key, jwt.MapClaims{"exp": time.Now().Add(model.Day).Unix()}),
		} {
			c.Redeem(code, bad...).Want(http.StatusUnauthorized, "invalid_client")
		}
		good := sign(es, key, nil)
		tokens := c.Redeem(code, good...).Tokens()
		c.Refresh(tokens.Refresh, good...).Want(http.StatusUnauthorized, "has been used")
		p.WantCall(c.Refresh(tokens.Refresh, sign(es, key, jwt.MapClaims{"aud": p.GatewayURL})...).Tokens(), "get_issue", daemontest.Allowed)
	}
}

func TestAClientCannotPointAtAPrivateAddress(t *testing.T) {
	pub := startPublisher(t)
	p := daemontest.StartPortal(t, pub.trust)
	id := pub.publish("editor", document+`}`)
	daemontest.NewClient(t, p.GatewayURL, id).Ask(daemontest.NewBrowser(t)).Want(http.StatusBadRequest, "not a public one")
	c := daemontest.NewClient(t, p.GatewayURL, p.Register(`{`+redirects+`,"token_endpoint_auth_method":"private_key_jwt","jwks_uri":"`+id+`"}`).Field("client_id"))
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	assertion, _ := jwt.New(jwt.SigningMethodES256).SignedString(key)
	c.Redeem("x", "client_assertion", assertion, "client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer").Want(http.StatusUnauthorized, "not a public one")
	if got := pub.fetches.Load(); got != 0 {
		t.Errorf("%d fetches got through", got)
	}
}
