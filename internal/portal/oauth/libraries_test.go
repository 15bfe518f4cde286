package oauth_test

import (
	"context"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/auth/extauth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestTheOAuth2Library(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.declare("job")
	for _, style := range []oauth2.AuthStyle{oauth2.AuthStyleInHeader, oauth2.AuthStyleInParams} {
		config := clientcredentials.Config{ClientID: "job", ClientSecret: secretOf("job"), TokenURL: g.GatewayURL + tokenPath, Scopes: []string{"trust:low"}, AuthStyle: style}
		token, err := config.Token(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		g.call(token.AccessToken, "get_issue", allowed)
		g.call(token.AccessToken, "create_issue", "trust_too_low")
		config.ClientSecret = "wrong"
		if _, err := config.Token(t.Context()); err == nil || !strings.Contains(err.Error(), "invalid_client") {
			t.Errorf("with a wrong secret: %v", err)
		}
	}
	// As curl -u sends it, with no encoding.
	basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("job:"+secretOf("job")))
	g.with("Authorization", basic).grant("client_credentials").token()
}

func TestTheGoSDKsHandlers(t *testing.T) {
	t.Parallel()
	up, idp := daemontest.StartUpstream(t, daemontest.Plain), startIssuer(t)
	g := daemontest.StartGate(t, up.URL)
	endpoint := g.GatewayURL + "/mcp/tracker"
	g.Put(&model.Agent{Host: "acme", Name: "job", Humans: []string{alice}, Secret: model.Secret(secretOf("job")), MaxTrust: model.Low},
		idp.declaration("company", model.TrustedIssuer{Use: model.ForHumans, AllowedDomains: []string{"example.com"}, Audience: g.GatewayURL}))
	idp.mux.HandleFunc("/token", func(w http.ResponseWriter, r *http.Request) {
		grant := idp.idJAG(person, jwt.MapClaims{"aud": r.FormValue("audience"), "resource": r.FormValue("resource"), "client_id": "job"})
		writeJSON(w, map[string]any{"access_token": grant, "issued_token_type": oauthex.TokenTypeIDJAG, "token_type": "N_A"})
	})
	for secret, genuine := range map[string]bool{secretOf("job"): true, "wrong": false} {
		credentials := &oauthex.ClientCredentials{ClientID: "job", ClientSecretAuth: &oauthex.ClientSecretAuth{ClientSecret: secret}}
		for _, handler := range []auth.OAuthHandler{
			must(extauth.NewClientCredentialsHandler(&extauth.ClientCredentialsHandlerConfig{Credentials: credentials})),
			must(extauth.NewEnterpriseHandler(&extauth.EnterpriseHandlerConfig{
				IdPIssuerURL: idp.url, IdPCredentials: &oauthex.ClientCredentials{ClientID: "app"},
				MCPAuthServerURL: g.GatewayURL, MCPResourceURI: endpoint, MCPCredentials: credentials,
				IDTokenFetcher: func(context.Context) (*oauth2.Token, error) {
					return new(oauth2.Token).WithExtra(map[string]any{"id_token": idp.jwt(person)}), nil
				},
			})),
		} {
			session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: endpoint, OAuthHandler: handler}, nil)
			if !genuine && err != nil && strings.Contains(err.Error(), "invalid_client") {
				continue
			} else if !genuine || err != nil {
				t.Fatalf("%T, with the right secret %t: %v", handler, genuine, err)
			}
			for tool, want := range map[string]string{"get_issue": allowed, "create_issue": "trust_too_low"} {
				if _, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool}); daemontest.Outcome(err) != want {
					t.Errorf("%T, %s: %v", handler, tool, err)
				}
			}
			_ = session.Close()
		}
	}
	if got := up.Calls(); !slices.Equal(got, []string{"get_issue", "get_issue"}) {
		t.Errorf("the server ran %q", got)
	}
}
