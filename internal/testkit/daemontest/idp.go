package daemontest

import (
	"encoding/json"
	"maps"
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// IdP is an OpenID Connect provider on loopback. It shows no page: whoever
// arrives is the person last given to [IdP.SignInAs].
type IdP struct { //nolint:revive // IdP is how the term is written
	Issuer, ClientID, ClientSecret string

	mu     sync.Mutex // also orders the library's requests, which share a map
	person idpPerson
}

// Claims is what an [IdP] says about a person.
type Claims map[string]any

// Verified returns the claims of a person whose address is verified.
func Verified(email string, groups ...string) Claims {
	return Claims{"email": email, "email_verified": true, "groups": append([]string{}, groups...)}
}

// StartIdP starts a provider that stops when the test ends.
func StartIdP(t testing.TB) *IdP { //nolint:revive // IdP is how the term is written
	t.Helper()
	server, err := mockoidc.NewServer(nil)
	if err != nil {
		t.Fatal(err)
	}
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &IdP{ClientID: server.ClientID, ClientSecret: server.ClientSecret}
	_ = server.AddMiddleware(func(next http.Handler) http.Handler { // fails only after Start
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			p.mu.Lock()
			defer p.mu.Unlock()
			if r.URL.Path == mockoidc.AuthorizationEndpoint {
				server.UserQueue.Queue = []mockoidc.User{p.person}
			}
			next.ServeHTTP(w, r)
		})
	})
	if err := server.Start(socket, nil); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Server.Close() })
	p.Issuer = server.Issuer()
	ownSite(t, server.Addr())
	return p
}

// SignInAs sets the claims of the ID token, which replace standard ones of the
// same name, and any that only the userinfo endpoint tells.
func (p *IdP) SignInAs(token Claims, userinfo ...Claims) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.person = idpPerson{token: token, userinfo: Claims{"sub": idpPerson{}.ID()}}
	for _, claims := range userinfo {
		maps.Copy(p.person.userinfo, claims)
	}
}

// Declaration returns the provider as a host declares it.
func (p *IdP) Declaration(host, name string) *model.IdentityProvider {
	return &model.IdentityProvider{Host: host, Name: name, Issuer: p.Issuer, ClientID: p.ClientID, ClientSecret: model.Secret(p.ClientSecret)}
}

type idpPerson struct{ token, userinfo Claims }

func (idpPerson) ID() string { return "subject" }

func (p idpPerson) Userinfo([]string) ([]byte, error) { return json.Marshal(p.userinfo) }

func (p idpPerson) Claims(_ []string, standard *mockoidc.IDTokenClaims) (jwt.Claims, error) {
	data, err := json.Marshal(standard)
	all := jwt.MapClaims{}
	if err == nil {
		err = json.Unmarshal(data, &all)
	}
	maps.Copy(all, p.token)
	return all, err
}
