package console

import (
	"cmp"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/signin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

// People sign in at their host, which hands them over:
//
//	console: toHost -> gateway: handoff -> console: fromHost
//
// The state is a tag of the console's cookie, so a code is good only in the
// browser that began. The code is sent nowhere but to the console's origin.

const (
	handoffPath    = "/console-signin"
	codeLife       = time.Minute
	maxStateLength = 128
)

var handoffPage = web.Template(files, "pages/handoff.html")

// ticket is what a code stands for.
type ticket struct {
	Browser signin.BrowserRef `json:"browser"`
	State   string            `json:"state"`
	Next    string            `json:"next"`
}

func ticketKey(code string) string { return "console/codes/" + store.Digest(code) }

// hostsForPeople lists the hosts at which some person has a role.
func (c *Console) hostsForPeople(snapshot *policy.Snapshot) (hosts []string) {
	if c.origin == "" {
		return nil
	}
	for e := range snapshot.List(model.KindRoleBinding, model.Ref{}) {
		if b := e.Object.(*model.RoleBinding); len(b.Humans)+len(b.IDPGroups) > 0 && snapshot.Host(b.Host) != nil {
			hosts = append(hosts, b.Host)
		}
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

func (c *Console) toHost(r *request) error {
	name := r.PathValue("host")
	if !slices.Contains(c.hostsForPeople(r.snapshot), name) {
		return &web.Problem{Status: http.StatusNotFound, Title: "People cannot sign in there", Back: signInPath,
			Message: "That takes --console-url on the daemon, and an mcpgate_role_binding that names people of the host."}
	}
	return r.redirect(link(r.snapshot.Host(name).Origin+handoffPath, "state", r.tag("signin "+name), "next", ownPath(r.param("next"))))
}

// handoff asks a signed-in person whether to go on, and then sends them off with a code.
func (c *Console) handoff(r *web.Request) error {
	query := r.URL.Query()
	t := ticket{Browser: signin.RefOf(r), State: query.Get("state"), Next: strings.ToValidUTF8(ownPath(query.Get("next")), "")}
	if t.State == "" || len(t.State) > maxStateLength || !utf8.ValidString(t.State) {
		return r.Redirect(c.origin + signInPath)
	}
	by := rbac.AuthorityOf(c.api.Registry.Snapshot(), rbac.Administrator{Person: r.Person, Host: r.Tenant.Name})
	if len(by.Bindings) > 0 && r.Method != http.MethodPost {
		return r.Render(http.StatusOK, handoffPage, "Open the console", struct {
			Origin string
			Roles  []string
		}{c.origin, rolesOf(by)})
	}
	limit := r.PerNetwork("console "+r.Person.Email, attempts.Limit{Count: 30, Window: 15 * time.Minute})
	if err := attempts.Take(r.Context(), c.api.Store, limit); err != nil {
		return err
	}
	if len(by.Bindings) == 0 {
		return cmp.Or(r.Record(signInRecord(methodSignIn, &by, reasonNoRole)), noRole(by))
	}
	code := rand.Text()
	if err := c.api.Key.Save(r.Context(), c.api.Store, ticketKey(code), t, time.Now().Add(codeLife)); err != nil {
		return err
	}
	return r.Redirect(link(c.origin+signInPath+"/callback", "code", code))
}

func (c *Console) fromHost(r *request) error {
	var t ticket
	err := c.api.Key.Take(r.Context(), c.api.Store, ticketKey(r.param("code")), &t)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	if err == nil && r.hasTag(t.State, "signin "+t.Browser.Host) {
		p := proof{Browser: t.Browser}
		if by, ok, err := c.authority(r, p); err != nil {
			return err
		} else if ok {
			return c.finish(r, p, by, t.Next)
		}
	}
	// The limit is checked only after the code has failed. A code cannot be guessed, and others' failures
	// must not lock out a person with a valid one.
	if err := attempts.Take(r.Context(), c.api.Store, r.failures()); err != nil {
		return err
	}
	if err := r.write(signInRecord(methodSignIn, nil, reasonInvalidCode)); err != nil {
		return err
	}
	return &web.Problem{Status: http.StatusBadRequest, Title: "That sign-in did not finish", Back: signInPath,
		Message: "It was used already, took over a minute, or was begun in another browser."}
}
