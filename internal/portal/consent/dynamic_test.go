package consent_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func toggle(edits ...func(*model.DynamicMCP)) *model.DynamicMCP {
	d := &model.DynamicMCP{Host: "acme", Enabled: true, MaxTrust: model.Medium}
	for _, edit := range edits {
		edit(d)
	}
	return d
}

// startDynamic returns a portal whose Up is not declared, and the URL of the server that is.
func startDynamic(t *testing.T) (p *daemontest.Portal, declared string) {
	p = daemontest.StartPortal(t, daemontest.AllowLoopback)
	declared, p.Up = p.Up.URL, daemontest.StartUpstream(t, daemontest.Plain)
	p.Put(toggle())
	return p, declared
}

func enter(c daemontest.Client, b *daemontest.Browser, address string) *daemontest.Page {
	return b.Get(c.AuthorizeURL()).Submit("action", "choose", "server", "", "url", address)
}

func bring(c daemontest.Client, b *daemontest.Browser, address string) daemontest.Tokens {
	return c.Redeem(enter(c, b, address).Allow("medium")).Tokens()
}

func TestAPersonsOwnServerIsPrivateAndCapped(t *testing.T) {
	p, _ := startDynamic(t)
	c, carol, bob := p.Client(), p.SignIn("carol"), p.SignIn("bob")
	page := enter(c, carol, p.Up.URL+"?key=secret-in-the-url").Want(http.StatusOK, "not reviewed", "delete_repo")
	page.Submit("trust", "high", "action", "allow").Want(http.StatusForbidden)
	tokens := c.Redeem(page.Allow("medium")).Tokens()
	p.Restart()
	p.WantCall(tokens, "create_issue", daemontest.Allowed)
	p.WantCall(tokens, "delete_repo", "trust_too_low")
	p.Put(toggle(func(d *model.DynamicMCP) { d.MaxTrust = model.Low }))
	p.WantCall(tokens, "create_issue", "trust_too_low")
	p.WantCall(tokens, "get_issue", daemontest.Allowed)

	record := p.Audit("tool=get_issue")[0]
	if record.Upstream+"/mcp" != p.Up.URL || record.Grant != policy.DynamicGrant {
		t.Errorf("recorded %+v", record)
	}
	bob.Get(page.URL.String()).Want(http.StatusOK, "Choose a server").Submit("server", record.Server, "action", "choose").Want(http.StatusForbidden)
	p.WantNowhere("secret-in-the-url")
}

func TestWhoMayBringWhat(t *testing.T) {
	p, _ := startDynamic(t)
	p.Put(&model.Team{Host: "acme", Name: "dev", Members: []string{"carol@example.com"}}, &model.Team{Host: "acme", Name: "ops", IDPGroups: []string{"ops"}})
	c, carol := p.Client(), p.SignIn("carol")
	for _, step := range []struct {
		teams, domains []string
		status         int
	}{
		{[]string{"dev"}, []string{"127.0.0.1"}, http.StatusOK}, {[]string{"ops"}, nil, http.StatusForbidden}, {[]string{}, nil, http.StatusForbidden},
		{nil, []string{"*.example.com"}, http.StatusForbidden}, {nil, []string{}, http.StatusForbidden},
	} {
		p.Put(toggle(func(d *model.DynamicMCP) { d.Teams, d.AllowedDomains = step.teams, step.domains }))
		before := len(p.Up.Headers())
		if enter(c, carol, p.Up.URL).Want(step.status); step.status != http.StatusOK && len(p.Up.Headers()) != before {
			t.Errorf("%+v: the server was reached", step)
		}
	}
}

func TestWithdrawingTheToggleEndsSessionsAndStreamsForGood(t *testing.T) {
	p, _ := startDynamic(t)
	up, carol := daemontest.StartScripted(t), p.SignIn("carol")
	up.Script(func(x *daemontest.Exchange) { x.Stream(": open\n\n"); x.Await(nil) })
	declared := &model.Server{Host: "acme", Name: "late", URL: up.URL + "/other"}
	alias := &model.Server{Host: "acme", Name: "late", URL: strings.Replace(up.URL, "127.0.0.1", "localhost", 1)}
	for _, withdraw := range []func(){
		func() { p.Put(toggle(func(d *model.DynamicMCP) { d.Enabled = false })) },
		func() { p.Delete(toggle().Ref()) },
		func() { p.Put(toggle(func(d *model.DynamicMCP) { d.Teams = []string{} })) },
		func() { p.Put(toggle(func(d *model.DynamicMCP) { d.AllowedDomains = []string{"example.com"} })) },
		func() { p.Put(declared); p.Delete(declared.Ref()) },
	} {
		agent := daemontest.NewAgent(t, p.GatewayURL+"/mcp", bring(p.Client(), carol, up.URL).Access)
		stream := agent.Call("get_issue")
		up.WantReceived(t, 1)
		withdraw()
		stream.Want(http.StatusOK, "session_revoked")
		p.Put(toggle())
		agent.Call("get_issue").Want(http.StatusUnauthorized, "session_revoked")
		up.WantReceived(t, 0)
	}
	up.Script(nil)
	agent := daemontest.NewAgent(t, p.GatewayURL+"/mcp", bring(p.Client(), carol, up.URL).Access)
	agent.Call("get_issue").Want(http.StatusOK, daemontest.Allowed)
	up.WantReceived(t, 1)
	p.Put(alias)
	if reply := agent.Call("get_issue"); !strings.Contains(reply.Text(), "takes a grant") {
		t.Error(reply.Text())
	}
	up.WantReceived(t, 0)
}

func TestADeclaredServerCannotBeBrought(t *testing.T) {
	p, declared := startDynamic(t)
	c, carol := p.Client(), p.SignIn("carol")
	for address, status := range map[string]int{
		declared: http.StatusForbidden, declared + "/?x": http.StatusForbidden, strings.ToUpper(declared): http.StatusForbidden,
		strings.Replace(declared, "127.0.0.1", "localhost", 1):          http.StatusBadRequest,
		strings.Replace(declared, "127.0.0.1", "[::ffff:127.0.0.1]", 1): http.StatusBadRequest,
	} {
		enter(c, carol, address).Want(status, "takes a grant")
	}
	enter(c, carol, p.GatewayURL+"/mcp/tracker").Want(http.StatusForbidden, "this gateway")
	enter(c, carol, daemontest.Serve(t, http.RedirectHandler(declared, http.StatusTemporaryRedirect))).Want(http.StatusBadRequest, "redirects are not followed")
	enter(c, p.SignIn("alice"), declared).Want(http.StatusOK, "wants to use tracker")
}

func TestAPrivateAddressCannotBeBrought(t *testing.T) {
	p, own := daemontest.StartPortal(t), daemontest.StartUpstream(t, daemontest.Plain)
	p.Put(toggle())
	for _, address := range []string{own.URL, strings.Replace(own.URL, "127.0.0.1", "localhost", 1)} {
		enter(p.Client(), p.SignIn("carol"), address).Want(http.StatusBadRequest, "not a public one")
	}
	if got := own.Headers(); len(got) != 0 {
		t.Errorf("the server got %v", got)
	}
}

func TestAPersonsOwnServerMayWantALogin(t *testing.T) {
	p, _ := startDynamic(t)
	up, c := daemontest.StartProtected(t, daemontest.ProtectedOptions{Sample: daemontest.Plain}), p.Client()
	p.Up = up.Upstream
	for _, person := range []string{"carol", "dave"} {
		code := enter(c, p.SignIn(person), up.URL).Submit("action", "login").Submit("person", person).Allow("low")
		p.WantCall(c.Redeem(code).Tokens(), "get_issue", daemontest.Allowed)
	}
	if got := up.Callers(); !slices.Equal(got, []string{"carol", "dave"}) {
		t.Errorf("the calls were made as %q", got)
	}
}
