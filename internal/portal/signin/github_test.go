package signin_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// account is what a GitHub on loopback says of whoever comes. Lists have one item on a page.
type account struct {
	emails, orgs, teams []string
	scope               string
	// On the second page of teams, status and sso are sent if they are set.
	status int
	sso    string
}

func startGitHub(t *testing.T, current *atomic.Pointer[account]) string {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /login/oauth/authorize", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, r.FormValue("redirect_uri")+"?"+url.Values{"state": {r.FormValue("state")}, "code": {r.FormValue("code_challenge")}}.Encode(), http.StatusFound)
	})
	mux.HandleFunc("POST /login/oauth/access_token", func(w http.ResponseWriter, r *http.Request) {
		answer := map[string]string{"access_token": "gho_token", "token_type": "bearer", "scope": current.Load().scope}
		if r.FormValue("client_secret") != "hub-secret" || r.FormValue("code") != oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")) {
			answer = map[string]string{"error": "bad_verification_code"}
		}
		daemontest.WriteJSON(w, http.StatusOK, answer)
	})
	mux.HandleFunc("GET /api/v3/user/{list}", func(w http.ResponseWriter, r *http.Request) {
		a, list := current.Load(), r.PathValue("list")
		items := map[string][]string{"emails": a.emails, "orgs": a.orgs, "teams": a.teams}[list]
		page, _ := strconv.Atoi(r.FormValue("page"))
		if page < len(items) {
			w.Header().Set("Link", fmt.Sprintf(`<%s?page=%d>; rel="next"`, r.URL.Path, page+1))
		}
		if list == "teams" && page == 2 {
			if w.Header().Set("X-GitHub-SSO", a.sso); a.status != 0 {
				w.WriteHeader(a.status)
			}
		}
		if r.Header.Get("Authorization") != "Bearer gho_token" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = fmt.Fprintf(w, "[%s]", strings.Join(items[page-1:min(page, len(items))], ""))
	})
	return daemontest.Serve(t, mux)
}

func TestGitHub(t *testing.T) {
	p := startTeams(t, "acme/dev", "admins")
	var current atomic.Pointer[account]
	declared := &model.IdentityProvider{Host: "acme", Name: "hub", Type: model.GitHub, BaseURL: startGitHub(t, &current),
		ClientID: "gate", ClientSecret: "hub-secret", AllowedDomains: []string{"example.com"}, Organizations: []string{"ACME"}}
	p.Put(declared, &model.IdentityProvider{Host: "acme", Name: "keys", Type: model.Passkey})
	signIn := func(edit func(*account)) *daemontest.Browser {
		a := &account{
			scope:  "read:org,user:email",
			emails: []string{`{"email":"alice@home.example","verified":true,"primary":true}`, `{"email":"bob@example.com"}`, `{"email":"Alice@example.com","verified":true}`},
			orgs:   []string{`{"login":"admins"}`, `{"login":"Acme"}`},
			teams:  []string{`{"slug":"all","organization":{"login":"Acme"}}`, `{"slug":"dev","organization":{"login":"Acme"}}`},
		}
		edit(a)
		current.Store(a)
		b := daemontest.NewBrowser(t)
		begin(p, b, "hub")
		return b
	}
	b := signIn(func(*account) {})
	b.Get(p.GatewayURL+"/passkeys").Want(http.StatusOK, "alice@example.com", "did not say when")
	tokens := p.Client().Connect(b, "high")
	p.WantCall(tokens, "create_issue", daemontest.Allowed)

	for i, c := range []struct {
		edit func(*account)
		want policy.Reason
	}{
		{func(a *account) { a.emails = a.emails[1:2] }, "email_unverified"},
		{func(a *account) { a.emails = a.emails[:2] }, "domain_not_allowed"},
		{func(a *account) { a.orgs, a.teams = a.orgs[:1], nil }, "organization_required"},
		{func(a *account) { a.scope = "user:email" }, "provider_failed"},
		{func(a *account) { a.status = http.StatusBadGateway }, "provider_failed"},
		{func(a *account) { a.sso = "partial-results; organizations=1" }, "too_many_groups"},
		{func(a *account) { a.teams = make([]string, 21) }, "too_many_groups"},
	} {
		if b := signIn(c.edit); p.SignedIn(b) || lastReason(p) != c.want {
			t.Errorf("case %d: recorded %s, want %s", i, lastReason(p), c.want)
		}
	}
	p.Put(&model.User{Host: "acme", Email: "gone@example.com", Disabled: true})
	for name, emails := range map[string][]string{
		"an alias":                {`{"email":"alice+2@example.com","verified":true}`},
		"beside a locked-out one": {`{"email":"fresh@example.com","verified":true,"primary":true}`, `{"email":"gone@example.com","verified":true}`},
	} {
		if p.SignedIn(signIn(func(a *account) { a.emails = emails })) {
			t.Errorf("%s: signed in", name)
		}
	}
	p.WantCall(tokens, "create_issue", daemontest.Allowed)

	// Her own organisation "admins" does not count.
	signIn(func(a *account) { a.teams = a.teams[:1] })
	p.WantCall(tokens, "create_issue", "tool_not_granted")
	declared.Organizations = []string{"other"}
	p.Put(declared)
	p.WantCall(tokens, "get_issue", "session_revoked")
	p.WantNowhere("hub-secret", "gho_token")
}
