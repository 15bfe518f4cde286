package console_test

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// world is a gate with the hosts acme (servers tracker, owned by team core, and
// wiki) and globex (server vault). Each server has one person at work on it.
type world struct {
	*daemontest.Controlled
	t *testing.T
	// url is the console's, on a proxy that takes the admin listeners in turn.
	url    string
	admins atomic.Pointer[[]string]
	// origins are the hosts', once the world is populated.
	origins map[string]string
}

type place struct{ host, server, human string }

var places = []place{{"acme", "tracker", "alice@example.com"}, {"acme", "wiki", "wanda@example.com"}, {"globex", "vault", "victor@example.com"}}

func start(t *testing.T, edits ...func(*daemon.Config)) *world {
	t.Helper()
	w := &world{t: t, Controlled: &daemontest.Controlled{Up: daemontest.StartScripted(t)}}
	var turn atomic.Int64
	origin := daemontest.Serve(t, &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		admins := *w.admins.Load()
		to, _ := url.Parse(admins[int(turn.Add(1))%len(admins)])
		r.SetURL(to)
	}})
	w.Up.SetTools(daemontest.ControlledTools)
	w.Gate = daemontest.StartGate(t, w.Up.URL, append([]func(*daemon.Config){func(c *daemon.Config) { c.ConsoleURL = origin }}, edits...)...)
	w.url = origin + "/console"
	w.admins.Store(&[]string{w.AdminURL})
	return w
}

// populate declares the other places.
func (w *world) populate() {
	w.SetTeam("core", "olivia")
	w.SetServer(model.Server{OwnerTeam: "core"})
	gateway, _ := url.Parse(w.GatewayURL)
	w.origins = map[string]string{"acme": w.GatewayURL, "globex": daemontest.Serve(w.t, httputil.NewSingleHostReverseProxy(gateway))}
	w.Put(&model.Host{Name: "globex", URL: w.origins["globex"]})
	for _, p := range places {
		if p.server != "tracker" {
			w.Put(&model.Server{Host: p.host, Name: p.server, URL: w.Up.URL},
				&model.Grant{Host: p.host, Server: p.server, Name: "own", Human: p.human, MaxTrust: model.High})
		}
		w.Put(&model.ToolOverride{Host: p.host, Server: p.server, Tool: "delete_repo", RequireApproval: true})
	}
}

func (w *world) agentAt(p place) daemontest.Agent {
	return daemontest.NewAgent(w.t, w.origins[p.host]+"/mcp", w.Token(p.host, p.server, p.human, "bot-"+p.server, model.High))
}

// key declares an API key with a role, or with none if the binding has none, and returns its secret.
func (w *world) key(name string, binding model.RoleBinding) string {
	secret := name + "-0123456789abcdef0123456789abcdef"
	w.Put(&model.APIKey{Name: name, ExpiresAt: time.Now().Add(time.Hour).Format(time.RFC3339), Secret: model.Secret(secret)})
	if binding.Name, binding.APIKeys = name, []string{name}; binding.Role != "" {
		w.Put(&binding)
	}
	return secret
}

func (w *world) signIn(t *testing.T, credential string) *daemontest.Browser {
	t.Helper()
	b := daemontest.NewBrowser(t)
	b.Get(w.url).Submit("credential", credential).Want(http.StatusOK, "Sign out")
	return b
}

func (w *world) root() *daemontest.Browser { return w.signIn(w.t, daemontest.AdminToken) }

func (w *world) signedIn(b *daemontest.Browser) bool {
	return b.Get(w.url).URL.Path != "/console/signin"
}

// post sends a form that no page need have offered, with the browser's own CSRF token.
func (w *world) post(b *daemontest.Browser, path string, pairs ...string) *daemontest.Page {
	form := b.Get(w.url + "/no-such-page").Form("/console/signout")
	form.Action = w.url + path
	return b.Send(form, pairs...)
}

// follow opens the first link on a page whose text holds a text.
func follow(t *testing.T, b *daemontest.Browser, page *daemontest.Page, text string) *daemontest.Page {
	t.Helper()
	for _, a := range page.All("a") {
		if strings.Contains(a.Text(), text) {
			to, _ := page.URL.Parse(a.Attr("href"))
			return b.Get(to.String())
		}
	}
	t.Fatalf("%s has no link %q:\n%s", page.URL, text, page.Text())
	return nil
}

func rows(page *daemontest.Page) []daemontest.Element {
	for _, body := range page.All("tbody") {
		return body.All("tr")
	}
	return nil
}
