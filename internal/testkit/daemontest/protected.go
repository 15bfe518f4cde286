package daemontest

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
)

// ProtectedOptions chooses how a [Protected] server behaves.
type ProtectedOptions struct {
	Sample sample.Options
	// ClientID and ClientSecret, if set, are the only client: no other can register.
	ClientID, ClientSecret string
	// OpenListing asks for a token only on tools/call.
	OpenListing bool
}

// Protected is the sample server behind OAuth, with its own authorization
// server on the same origin. Its login page has a text field "person" and a
// button, and believes any name. Access tokens begin with "upstream-access-",
// and refresh tokens, which work once, with "upstream-refresh-".
type Protected struct {
	*Upstream
	// Issuer is the origin.
	Issuer string

	opts     ProtectedOptions
	mu       sync.Mutex
	lifetime time.Duration
	down     bool
	counts   ProtectedCounts
	callers  []string
	clients  map[string][]string // redirect URIs, by id
	grants   map[string]grant    // by code or token
}

// ProtectedCounts counts what the authorization server has been asked.
type ProtectedCounts struct{ Registrations, LoginPages, Logins, Refreshes int }

type grant struct {
	kind, person, client, redirect, challenge string
	expires                                   time.Time
}

// StartProtected starts a server whose access tokens last an hour.
func StartProtected(t testing.TB, opts ProtectedOptions) *Protected {
	p := &Protected{
		Upstream: &Upstream{Server: sample.New(opts.Sample)},
		opts:     opts, lifetime: time.Hour, clients: map[string][]string{}, grants: map[string]grant{},
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/mcp", p.serveMCP)
	for pattern, handle := range map[string]http.HandlerFunc{
		"GET /.well-known/oauth-protected-resource/mcp": p.resourceMetadata,
		"GET /.well-known/oauth-authorization-server":   p.serverMetadata,
		"POST /register": p.register, "/authorize": p.authorize, "POST /token": p.token,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			p.mu.Lock()
			defer p.mu.Unlock()
			handle(w, r)
		})
	}
	p.Issuer = Serve(t, mux)
	p.URL = p.Issuer + "/mcp"
	return p
}

// SetLifetime sets how long the access tokens issued from now on last.
func (p *Protected) SetLifetime(lifetime time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lifetime = lifetime
}

// SetDown makes the token endpoint answer 503, or work again.
func (p *Protected) SetDown(down bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.down = down
}

// Revoke ends all of a person's tokens.
func (p *Protected) Revoke(person string) { p.revoke(person, "access", "refresh") }

// RevokeAccess ends a person's access tokens, and leaves them able to refresh.
func (p *Protected) RevokeAccess(person string) { p.revoke(person, "access") }

func (p *Protected) revoke(person string, kinds ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for value, g := range p.grants {
		if g.person == person && slices.Contains(kinds, g.kind) {
			delete(p.grants, value)
		}
	}
}

// Counts returns the counts so far.
func (p *Protected) Counts() ProtectedCounts {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts
}

// Callers lists, in order, whose token each accepted tools/call carried.
func (p *Protected) Callers() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.callers)
}

func (p *Protected) serveMCP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	var message struct{ Method string }
	_ = json.Unmarshal(body, &message)
	if !p.admit(r, message.Method == "tools/call") {
		w.Header().Set("WWW-Authenticate", `Bearer resource_metadata="`+p.Issuer+`/.well-known/oauth-protected-resource/mcp"`)
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	p.record(r)
	p.ServeHTTP(w, r)
}

func (p *Protected) admit(r *http.Request, isCall bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	header := r.Header.Get("Authorization")
	g := p.grants[strings.TrimPrefix(header, "Bearer ")]
	if g.kind != "access" || time.Now().After(g.expires) {
		return p.opts.OpenListing && header == "" && !isCall
	}
	if isCall {
		p.callers = append(p.callers, g.person)
	}
	return true
}

// WriteJSON answers with a JSON value.
func WriteJSON(w http.ResponseWriter, status int, v any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v)
}

func (p *Protected) resourceMetadata(w http.ResponseWriter, _ *http.Request) {
	WriteJSON(w, http.StatusOK, map[string]any{"resource": p.URL, "authorization_servers": []string{p.Issuer}, "scopes_supported": []string{"issues"}})
}

func (p *Protected) serverMetadata(w http.ResponseWriter, _ *http.Request) {
	metadata := map[string]any{
		"issuer": p.Issuer, "authorization_endpoint": p.Issuer + "/authorize", "token_endpoint": p.Issuer + "/token",
		"response_types_supported": []string{"code"}, "code_challenge_methods_supported": []string{"S256"},
		"authorization_response_iss_parameter_supported": true,
	}
	if p.opts.ClientID == "" {
		metadata["registration_endpoint"] = p.Issuer + "/register"
	}
	WriteJSON(w, http.StatusOK, metadata)
}

func (p *Protected) register(w http.ResponseWriter, r *http.Request) {
	var client struct {
		ID           string   `json:"client_id"`
		RedirectURIs []string `json:"redirect_uris"`
	}
	if json.NewDecoder(r.Body).Decode(&client) != nil || p.opts.ClientID != "" {
		WriteJSON(w, http.StatusBadRequest, map[string]string{"error": "invalid_client_metadata"})
		return
	}
	client.ID = rand.Text()
	p.clients[client.ID] = client.RedirectURIs
	p.counts.Registrations++
	WriteJSON(w, http.StatusCreated, client)
}

const loginPage = `<!doctype html><html lang="en"><title>Tracker login</title><h1>Log in to the tracker</h1>
<form method="post"><label>Name <input id="person" name="person" type="text"></label> <button>Log in</button></form></html>`

func (p *Protected) authorize(w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	g := grant{kind: "code", person: r.PostFormValue("person"), client: q.Get("client_id"), redirect: q.Get("redirect_uri"), challenge: q.Get("code_challenge")}
	known := slices.Contains(p.clients[g.client], g.redirect) || g.client != "" && g.client == p.opts.ClientID
	switch {
	case !known || q.Get("response_type") != "code" || g.challenge == "" || q.Get("code_challenge_method") != "S256" || q.Get("resource") != p.URL:
		http.Error(w, "the client, its redirect_uri, PKCE or the resource is wrong", http.StatusBadRequest)
	case g.person == "":
		p.counts.LoginPages++
		_, _ = io.WriteString(w, loginPage)
	default:
		answer := url.Values{"code": {p.issue(g, "code")}, "state": {q.Get("state")}, "iss": {p.Issuer}}
		http.Redirect(w, r, g.redirect+"?"+answer.Encode(), http.StatusSeeOther)
	}
}

func (p *Protected) issue(g grant, kind string) string {
	value := "upstream-" + kind + "-" + rand.Text()
	g.kind, g.expires = kind, time.Now().Add(p.lifetime)
	p.grants[value] = g
	return value
}

func (p *Protected) token(w http.ResponseWriter, r *http.Request) {
	id, secret, basic := r.BasicAuth()
	if !basic {
		id, secret = r.PostFormValue("client_id"), r.PostFormValue("client_secret")
	}
	value, kind, count := r.PostFormValue("code"), "code", &p.counts.Logins
	if r.PostFormValue("grant_type") == "refresh_token" {
		value, kind, count = r.PostFormValue("refresh_token"), "refresh", &p.counts.Refreshes
	}
	g := p.grants[value]
	proven := kind == "refresh" || oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) == g.challenge && r.PostFormValue("redirect_uri") == g.redirect
	*count++
	switch {
	case p.down:
		w.WriteHeader(http.StatusServiceUnavailable)
	case secret != p.opts.ClientSecret:
		WriteJSON(w, http.StatusUnauthorized, map[string]string{"error": "invalid_client"})
	case g.kind != kind || g.client != id || !proven || r.PostFormValue("resource") != p.URL:
		WriteJSON(w, http.StatusBadRequest, map[string]string{"error": "invalid_grant"})
	default:
		delete(p.grants, value)
		WriteJSON(w, http.StatusOK, map[string]any{
			"token_type": "Bearer", "access_token": p.issue(g, "access"), "refresh_token": p.issue(g, "refresh"), "expires_in": int(p.lifetime.Seconds()),
		})
	}
}
