package consent_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestAPersonChoosesAmongGrantedServers(t *testing.T) {
	p := daemontest.StartPortal(t)
	for _, name := range []string{"wiki", "vault", "old"} {
		p.Put(&model.Server{Host: "acme", Name: name, URL: p.Up.URL + "/" + name, Disabled: name == "old"})
		if name != "vault" {
			p.Put(&model.Grant{Host: "acme", Server: name, Name: "alice", Human: "alice@example.com", MaxTrust: model.Low})
		}
	}
	c, alice := p.Client(), p.SignIn("alice")
	for hint, want := range map[string]string{"": "", p.Up.URL + "/wiki/": "wiki", p.Up.URL + "/vault": "", "%%": ""} {
		for _, pairs := range [][]string{{"upstream_mcp", hint}, {"resource", p.GatewayURL + "/mcp?upstream_mcp=" + url.QueryEscape(hint)}} {
			page := alice.Get(c.AuthorizeURL(pairs...)).Want(http.StatusOK, "tracker", "wiki")
			if got := page.Form("server").Values.Get("server"); got != want || len(page.All(".row")) != 2 {
				t.Errorf("%q selects %q among %d", pairs, got, len(page.All(".row")))
			}
		}
	}
	list := alice.Get(c.AuthorizeURL())
	list.Submit("action", "allow", "trust", "low", "offered", "0", "server", "tracker").Want(http.StatusForbidden)
	for _, name := range []string{"vault", "old", "absent"} {
		list.Submit("server", name, "action", "choose").Want(http.StatusForbidden)
		alice.Get(c.AuthorizeURL("resource", p.GatewayURL+"/mcp/"+name)).Want(http.StatusForbidden, "do not have access to a server called "+name)
	}
	chosen := list.Submit("server", "tracker", "action", "choose").Want(http.StatusOK, "get_issue", "Editor", "127.0.0.1:1")
	p.SignIn("bob").Get(chosen.URL.String()).Want(http.StatusOK, "Choose a server")
	p.WantCall(c.Redeem(chosen.Allow("low")).Tokens(), "get_issue", daemontest.Allowed)

	empty := p.SignIn("carol").Get(c.AuthorizeURL()).Want(http.StatusOK, "do not have access to any server", "carol@example.com")
	if back := empty.Submit("action", "deny"); back.Param("error") != "access_denied" || back.Param("code") != "" {
		t.Error(back.Location())
	}
}

func TestTheRequestSurvivesSigningIn(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.IdP.SignInAs(daemontest.Verified("alice@example.com"))
	c, b := p.Client(), daemontest.NewBrowser(t)
	code := b.Send(c.Ask(b).Form("/signin/corp")).Allow("medium")
	p.WantCall(c.Redeem(code).Tokens(), "create_issue", daemontest.Allowed)
	c.Ask(b).Submit("action", "deny")
	var got []string
	for _, r := range p.Audit("human=alice@example.com") {
		got = append(got, strings.Join(strings.Fields(fmt.Sprintln(r.Method, r.Decision, r.Server, r.ClientName, r.EffectiveTrust, r.Agent == c.ID)), " "))
	}
	if want := []string{
		"signin.oidc allow false", "consent.give allow tracker Editor medium true", "token.issue allow tracker Editor medium true",
		"tools/call allow tracker Editor medium true", "consent.refuse deny tracker Editor true",
	}; !slices.Equal(got, want) {
		t.Errorf("recorded %q", got)
	}
}
