package consent_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestEveryFormIsProtected(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.Put(&model.User{Host: "acme", Email: "carol@example.com"})
	invitation, err := p.Admin.Invite(t.Context(), "acme", "carol@example.com")
	if err != nil {
		t.Fatal(err)
	}
	c, alice := p.Client(), p.SignIn("alice")
	tokens := c.Connect(alice, "low")
	bobs := p.SignIn("bob").Get(p.GatewayURL + "/agents").Form("/signout").Values.Get("csrf")
	recorded := len(p.Audit(""))
	for key, address := range map[string]string{
		"email": p.GatewayURL + "/signin", "/signin/corp": p.GatewayURL + "/signin", "again": string(invitation.URL), "/signout": p.GatewayURL + "/agents",
		"revoke": p.GatewayURL + "/agents", "server": c.AuthorizeURL(), "trust": c.AuthorizeURL("resource", p.GatewayURL+"/mcp/tracker"),
	} {
		page := alice.Get(address)
		if csp := page.Header.Get("Content-Security-Policy"); !strings.Contains(csp, "frame-ancestors 'none'") || strings.Contains(csp, "form-action") ||
			page.Header.Get("X-Frame-Options") != "DENY" || page.Header.Get("Cache-Control") != "no-store" {
			t.Errorf("%s: %v", key, page.Header)
		}
		form := page.Form(key)
		form.Values.Set("action", "allow")
		form.Values.Set("revoke", "all")
		for _, refused := range []*daemontest.Page{
			alice.Send(form, "csrf", ""), alice.Send(form, "csrf", bobs), daemontest.NewBrowser(t).Send(form),
			alice.With("Origin", "https://other.example").Send(form), alice.With("Sec-Fetch-Site", "same-site").Send(form),
		} {
			if cookie := refused.Want(http.StatusForbidden, "expired").Header.Get("Set-Cookie"); cookie != "" {
				t.Errorf("%s: a forged form replaced the cookie", key)
			}
		}
	}
	if got := p.Audit("")[recorded:]; len(got) != 0 || !p.SignedIn(alice) {
		t.Errorf("a forged form did something: %+v", got)
	}
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
}

func TestOutsidersTextIsOnlyText(t *testing.T) {
	const markup = `"><marquee onstart=x>`
	up := daemontest.StartUpstream(t, daemontest.Plain)
	up.AddTool("get_thing", markup+"\u202e", "")
	p := daemontest.StartPortalFor(t, up)
	metadata, _ := json.Marshal(map[string]any{"client_name": markup + "\u202e", "redirect_uris": []string{daemontest.RedirectURI}})
	c, alice := daemontest.NewClient(t, p.GatewayURL, p.Register(string(metadata)).Field("client_id")), p.SignIn("alice")
	c.Connect(alice, "low")
	for _, page := range []*daemontest.Page{alice.Get(c.AuthorizeURL("state", markup)), c.Ask(alice), alice.Get(p.GatewayURL + "/agents")} {
		if len(page.Want(http.StatusOK, markup, "Not verified").All("marquee")) > 0 || strings.Contains(page.Body, "\u202e") {
			t.Error(page.Body)
		}
	}
}
