package consent

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/oauth"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

var serversPage = web.Template(pages, "servers.html", "client.html")

// choiceParam holds the chosen server. It is sealed to the browser, so that a
// link cannot choose for a person, and a secret in a server's URL stays one.
const choiceParam = "mcpgate_choice"

type choice struct {
	Server string `json:"server,omitzero"`
	URL    string `json:"url,omitzero"`
}

func (f *flow) choicePlace() string { return "choice " + f.Tenant.Name + " " + f.Browser() }

// withChoice returns the flow's URL with another choice, or with none.
func (f *flow) withChoice(sealed []byte) string {
	query := f.URL.Query()
	query.Del(choiceParam)
	if sealed != nil {
		query.Set(choiceParam, base64.RawURLEncoding.EncodeToString(sealed))
	}
	return oauth.AuthorizePath + "?" + query.Encode()
}

func (f *flow) ceiling(srv policy.ServerPolicy) model.Trust {
	return srv.Ceiling(&f.subject, f.now)
}

// resolve returns a server that the person may use now.
func (f *flow) resolve(c choice) (policy.ServerPolicy, error) {
	if c.URL != "" {
		return f.Tenant.DynamicServer(&f.subject, c.URL)
	}
	if srv, ok := f.Tenant.Server(c.Server); ok && f.ceiling(srv) != "" {
		return srv, nil
	}
	return policy.ServerPolicy{}, errors.New("choose one of the servers in the list")
}

// choiceOf returns what the client asked for, or the person chose.
func (s *Service) choiceOf(f *flow) choice {
	c := choice{Server: f.auth.Server}
	if c.Server == "" {
		sealed, _ := base64.RawURLEncoding.DecodeString(f.URL.Query().Get(choiceParam))
		_ = s.Site.Key.Open(f.choicePlace(), sealed, &c) // then nothing is chosen
	}
	return c
}

// chosen returns that choice, if it is a server.
func (s *Service) chosen(f *flow) (policy.ServerPolicy, bool) {
	srv, err := f.resolve(s.choiceOf(f))
	return srv, err == nil
}

// granted lists the servers at which the person has a grant.
func (f *flow) granted() (servers []policy.ServerPolicy) {
	for srv := range f.Tenant.Servers() {
		if f.ceiling(srv) != "" && f.auth.Server == "" {
			servers = append(servers, srv)
		}
	}
	return servers
}

// grantedAt returns the name of the granted server with a URL, or "".
func (f *flow) grantedAt(rawURL string) string {
	normal := func(s string) string {
		canonical, _ := model.CanonicalURL(s)
		return strings.TrimSuffix(canonical, "/")
	}
	for _, srv := range f.granted() {
		if srv.Command == "" && normal(srv.URL) == normal(rawURL) {
			return srv.Name
		}
	}
	return ""
}

// showServers is the first page. Where the client asked for a server that the
// person cannot use, it says so in the same words whether or not that exists.
func (s *Service) showServers(f *flow, status int, problem string) error {
	type option struct {
		Name     string
		Ceiling  model.Trust
		Selected bool
		// Servers is set for a bundle.
		Servers string
	}
	view := struct {
		Client            clientView
		Options           []option
		MayBring          bool
		Asked, URL, Error string
	}{Client: f.client(), Asked: f.auth.Server, URL: f.PostForm.Get("url"), Error: problem}
	view.MayBring = f.auth.Server == "" && f.Tenant.MayBring(&f.subject)
	granted, hinted := f.granted(), f.grantedAt(f.auth.Hint)
	for _, srv := range granted {
		view.Options = append(view.Options, option{srv.Name, f.ceiling(srv), view.URL == "" && (srv.Name == hinted || len(granted) == 1), ""})
	}
	for b := range f.Tenant.Bundles() {
		var names []string
		for _, srv := range f.membersOf(b) {
			names = append(names, srv.Name)
		}
		if names != nil && view.Asked == "" {
			view.Options = append(view.Options, option{Name: b.Name, Servers: strings.Join(names, ", ")})
		}
	}
	if view.Asked != "" {
		status = http.StatusForbidden
	}
	return f.Render(status, serversPage, "Choose a server", view)
}

func (s *Service) choose(f *flow) error {
	c := choice{Server: f.PostForm.Get("server")}
	if typed := strings.TrimSpace(f.PostForm.Get("url")); c.Server == "" && typed != "" {
		if !strings.Contains(typed, "://") {
			typed = "https://" + typed
		}
		c.Server = f.grantedAt(typed)
		if c.Server == "" {
			c.URL = typed
		}
	}
	if _, ok := f.bundle(c.Server); ok {
		return s.goOnWith(f, c)
	}
	srv, err := f.resolve(c)
	if err != nil {
		return s.showServers(f, http.StatusForbidden, web.Sentence(err))
	}
	if srv.IsDynamic() {
		limit := attempts.Limit{Key: "own servers " + f.Tenant.Name + " " + f.subject.Human, Count: 30, Window: 10 * time.Minute}
		if err := attempts.Take(f.Context(), s.Site.Store, limit); err != nil {
			return err
		}
		if found := s.probe(f, srv); found.err != nil {
			return s.showServers(f, http.StatusBadRequest, fmt.Sprintf("%s cannot be used, because %v.", label(srv), found.err))
		}
	}
	return s.goOnWith(f, c)
}

func (s *Service) goOnWith(f *flow, c choice) error {
	sealed, err := s.Site.Key.Seal(f.choicePlace(), c)
	if err != nil {
		return err
	}
	return f.Redirect(f.withChoice(sealed))
}
