package oauth_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const redirects = `"redirect_uris":["` + daemontest.RedirectURI + `"]`

func TestRegistration(t *testing.T) {
	p := daemontest.StartPortal(t)
	for _, metadata := range []string{
		`{"application_type":"web","redirect_uris":["cursor://anysphere.cursor-mcp/oauth/callback","https://app.example/cb"]}`,
		`{"redirect_uris":["com.example.app:/cb","http://localhost/cb","http://[::1]:33418/"]}`,
		`{` + redirects + `,"grant_types":["authorization_code","urn:ietf:params:oauth:grant-type:device_code"],"scope":"all","software_id":7}`,
		`{` + redirects + `,"client_name":null,"jwks":null,"logo_uri":"","token_endpoint_auth_method":"none"}`,
		`{` + redirects + `,"client_id":"https://app.example/client.json","secret_digest":"x"}`,
	} {
		if answer := p.Register(metadata).Want(http.StatusCreated, `"client_id":"client-`); strings.Contains(answer.Body, "secret") {
			t.Errorf("a public client got %s", answer.Body)
		}
	}
	for _, uri := range []string{
		"javascript:alert(1)", "JavaScript:alert(1)", "data:text/html,x", "file:///tmp/x", "microsoft-edge:https://app.example", "http://app.example/cb",
		"http://localhost.app.example/cb", "http://localhost@app.example/", "https://app.example/cb#x", "/cb", "//app.example", "https:///cb", " https://app.example", "",
	} {
		p.Register(fmt.Sprintf(`{"redirect_uris":[%q]}`, uri)).Want(http.StatusBadRequest, "invalid_redirect_uri")
	}
	p.Register(`{}`).Want(http.StatusBadRequest, "invalid_redirect_uri")
	for _, metadata := range []string{
		``, `[]`, `{"redirect_uris":"x"}`, `{` + redirects + `,"token_endpoint_auth_method":"magic"}`,
		`{` + redirects + `,"token_endpoint_auth_method":"private_key_jwt"}`, `{` + redirects + `,"x":"` + strings.Repeat("x", 64<<10) + `"}`,
	} {
		p.Register(metadata).Want(http.StatusBadRequest, "invalid_client_metadata")
	}
}

func TestRegistrationIsLimited(t *testing.T) {
	p := daemontest.StartPortal(t)
	for range 60 {
		p.Client()
	}
	if p.Register(`{`+redirects+`}`).Want(http.StatusTooManyRequests).Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
}

func TestAClientSecretIsChecked(t *testing.T) {
	p := daemontest.StartPortal(t)
	answer := p.Register(`{` + redirects + `,"token_endpoint_auth_method":"client_secret_basic"}`)
	c, secret := daemontest.NewClient(t, p.GatewayURL, answer.Field("client_id")), answer.Field("client_secret")
	code := c.Ask(p.SignIn("alice")).Allow("low")
	c.Redeem(code).Want(http.StatusUnauthorized, "invalid_client")
	c.Redeem(code, "client_secret", "wrong").Want(http.StatusUnauthorized, "invalid_client")
	tokens := c.Redeem(code, "client_secret", secret).Tokens()
	c.Refresh(tokens.Refresh, "client_id", "").Want(http.StatusUnauthorized, "invalid_client")
	c.Revoke(tokens.Refresh).Want(http.StatusUnauthorized, "invalid_client")
	basic := daemontest.NewBrowser(t).With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(c.ID+":"+secret)))
	form := daemontest.Form{Action: p.GatewayURL + "/oauth/token"}
	basic.Send(form, "grant_type", "refresh_token", "refresh_token", tokens.Refresh, "client_id", p.Client().ID).Want(http.StatusUnauthorized)
	p.WantCall(basic.Send(form, "grant_type", "refresh_token", "refresh_token", tokens.Refresh).Tokens(), "get_issue", daemontest.Allowed)
	p.WantNowhere(secret, code, tokens.Refresh, tokens.Access)
}
