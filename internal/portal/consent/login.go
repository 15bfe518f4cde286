package consent

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/login"
)

// loginTimeout is how long a person has at a server's authorization server.
const loginTimeout = 15 * time.Minute

var loginPage = web.Template(pages, "login.html", "client.html")

// probed is what a server says to a person.
type probed struct {
	// tools is nil if they are unknown.
	tools      []*classify.Tool
	needsLogin bool
	challenge  []string
	err        error
}

// probe asks a server for its tools as the person, which also finds out
// whether it wants their login.
func (s *Service) probe(f *flow, srv policy.ServerPolicy) probed {
	ctx, human := f.Context(), f.subject.Human
	for renewed := false; ; renewed = true {
		to, err := s.Logins.Target(ctx, srv, human)
		if errors.Is(err, login.ErrLoginNeeded) {
			return s.probeWithoutLogin(f, to)
		}
		if err == nil && srv.TakesLogins() {
			err = s.Catalog.Refresh(ctx, to)
		} else if err == nil {
			err = s.Catalog.RefreshIfAllowed(ctx, to)
		}
		challenge, refused := upstream.Unauthorized(err)
		if !refused || !srv.TakesLogins() {
			return probed{tools: s.Catalog.Tools(to), err: err}
		}
		if to.Bearer == "" || renewed {
			return probed{needsLogin: true, challenge: challenge}
		}
		s.Logins.Refused(ctx, to, human, challenge)
	}
}

// probeWithoutLogin prefers the server's present challenge to the one that is
// remembered. A server that lists its tools to anyone gives none here.
func (s *Service) probeWithoutLogin(f *flow, to upstream.Target) probed {
	err := s.Catalog.Refresh(f.Context(), to)
	challenge, refused := upstream.Unauthorized(err)
	if !refused {
		challenge = s.Logins.Challenge(f.Context(), to.ServerPolicy, f.subject.Human)
	}
	return probed{needsLogin: true, challenge: challenge}
}

// showServer asks for a login to the server if it wants one, and else for trust.
func (s *Service) showServer(f *flow, srv policy.ServerPolicy) error {
	found := s.probe(f, srv)
	if !found.needsLogin {
		return s.showTrust(f, srv, found)
	}
	return f.Render(http.StatusOK, loginPage, "Log in to "+label(srv), struct {
		Client clientView
		Server string
	}{f.client(), label(srv)})
}

// pendingLogin is stored under the state and the browser together, so that no
// one can finish their own login in another person's browser, or the reverse.
type pendingLogin struct {
	Login   *login.Login     `json:"login"`
	Session *session.Session `json:"session"`
	Back    string           `json:"back"`
}

func loginKey(r *web.Request, state string) string {
	return r.StateKey("logins/" + store.Digest(state+" "+r.Browser()))
}

func loginFailed(srv policy.ServerPolicy, back string, cause error) error {
	return &web.Problem{Status: http.StatusBadGateway, Title: "Could not log in to " + label(srv), Back: back,
		Message: fmt.Sprintf("You cannot log in to %s, because %v.", label(srv), cause)}
}

// beginLogin is the only way to a server's login page, and follows the person's
// consent to this client. Otherwise a stranger's link could ride on an approval
// that the server remembers.
func (s *Service) beginLogin(f *flow, srv policy.ServerPolicy) error {
	back := f.URL.RequestURI()
	limit := attempts.Limit{Key: "logins " + f.Tenant.Name + " " + f.subject.Human, Count: 30, Window: loginTimeout}
	if err := attempts.Take(f.Context(), s.Site.Store, limit); err != nil {
		return err
	}
	found := s.probe(f, srv)
	if !found.needsLogin {
		return f.Redirect(back)
	}
	state := rand.Text()
	begun, location, err := s.Logins.Begin(f.Context(), srv, found.challenge, state)
	if err != nil {
		f.LogError(fmt.Errorf("no login is possible at server %s, because %w", label(srv), err))
		// The server may need no login after all, so the next try asks it afresh.
		return cmp.Or(s.Logins.Forget(f.Context(), srv, f.subject.Human), loginFailed(srv, back, err))
	}
	pending := pendingLogin{Login: begun, Session: f.draft(srv), Back: back}
	if err := s.Site.Key.Save(f.Context(), s.Site.Store, loginKey(f.Request, state), pending, time.Now().Add(loginTimeout)); err != nil {
		return err
	}
	if err := record(f.Request, pending.Session, "login.begin"); err != nil {
		return err
	}
	return f.Redirect(location)
}

func (s *Service) finishLogin(r *web.Request) error {
	var pending pendingLogin
	var srv policy.ServerPolicy
	err := s.Site.Key.Take(r.Context(), s.Site.Store, loginKey(r, r.URL.Query().Get("state")), &pending)
	ok := err == nil && pending.Session.Server == r.PathValue("server") && pending.Session.Human == r.Person.Email
	if ok {
		srv, ok = pending.Session.Target(r.Tenant)
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	} else if !ok {
		return &web.Problem{Status: http.StatusBadRequest, Title: "This login has expired",
			Message: "It took too long, was finished already, or began in another browser. Start again from your agent."}
	}
	if err := s.Logins.Finish(r.Context(), srv, r.Person.Email, pending.Login, r.URL.Query()); err != nil {
		return loginFailed(srv, pending.Back, err)
	}
	if err := record(r, pending.Session, "login.finish"); err != nil {
		return err
	}
	return r.Redirect(pending.Back)
}

func record(r *web.Request, s *session.Session, method string) error {
	rec := s.Record(audit.Consent, method)
	rec.Reason = "person"
	return r.Record(rec)
}

// clientDocument is the gateway's own client ID metadata document.
func clientDocument(r *web.Request) {
	r.W.Header().Set("Content-Type", "application/json")
	_ = json.MarshalWrite(r.W, struct { // the client has gone
		ID string `json:"client_id"`
		*oauthex.ClientRegistrationMetadata
	}{r.Tenant.Origin + r.URL.EscapedPath(), login.Registration(r.Tenant, r.PathValue("server"))})
}
