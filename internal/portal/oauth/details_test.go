package oauth_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestAskingForParticularTools(t *testing.T) {
	t.Parallel()
	g := start(t)
	p := g.Portal()
	c, b := p.Client(), p.SignIn("alice")
	ask := func(details string) *daemontest.Page {
		return b.Get(c.AuthorizeURL("resource", g.GatewayURL+"/mcp/tracker", "authorization_details", details))
	}
	page := ask(tools("get_issue", "create_issue", "<b>later</b>")).Want(http.StatusOK, "3 particular tools", "which the server lacks: <b>later</b>")
	if offered := page.Form("trust").Values["tool"]; !slices.Equal(offered, []string{"get_issue", "create_issue"}) || strings.Contains(page.Body, "delete_repo") {
		t.Errorf("the page offers %q", offered)
	}
	got := g.redeem(c, page.Allow("high"))
	if !strings.Contains(got.body, `"tools":["create_issue","get_issue"]`) {
		t.Error(got.body)
	}
	for _, token := range []string{got.token(), g.refresh(got).token()} {
		g.call(token, "create_issue", allowed)
		g.call(token, "get_secret", "outside_scope")
	}

	// The person can take a tool away, and the form cannot add one.
	fewer := g.redeem(c, ask(tools("get_issue", "create_issue")).Allow("high", "tool", "get_issue", "tool", "delete_repo")).token()
	g.call(fewer, "get_issue", allowed)
	g.call(fewer, "create_issue", "outside_scope")
	g.call(fewer, "delete_repo", "outside_scope")
	g.call(g.redeem(c, ask(tools()).Allow("high")).token(), "get_issue", "outside_scope")

	// Asking is no grant, and locations choose the server.
	c = p.Client()
	located := `[{"type":"mcp_tools","actions":["delete_repo"],"locations":["` + g.GatewayURL + `/mcp/tracker"]}]`
	g.call(g.redeem(c, b.Get(c.AuthorizeURL("authorization_details", located)).Allow("low")).token(), "delete_repo", "trust_too_low")

	for details, want := range map[string]string{
		`[{"type":"payment"}]`: "invalid_authorization_details", tools("*"): "invalid_authorization_details",
		strings.Replace(located, "tracker", "wiki", 1): "invalid_target",
	} {
		if page := ask(details); page.Param("error") != want {
			t.Errorf("%s: %d %s", details, page.Status, page.Location())
		}
	}
}
