package e2e

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"
)

// manualClient is an OAuth client whose every step is the test's to take, and
// so to get wrong.
type manualClient struct {
	g        *gateway
	config   oauth2.Config
	verifier string
	answers  <-chan url.Values
}

func (g *gateway) register(name string) *manualClient {
	g.t.Helper()
	redirectURI, answers := startCallback(g.t)
	base := g.daemon.GatewayURL + "/oauth/"
	registered, err := oauthex.RegisterClient(g.t.Context(), base+"register", &oauthex.ClientRegistrationMetadata{
		ClientName: name, RedirectURIs: []string{redirectURI}, TokenEndpointAuthMethod: "none", GrantTypes: []string{"authorization_code", "refresh_token"},
	}, nil)
	check(g.t, err)
	return &manualClient{g: g, verifier: oauth2.GenerateVerifier(), answers: answers, config: oauth2.Config{
		ClientID: registered.ClientID, RedirectURL: redirectURI,
		Endpoint: oauth2.Endpoint{AuthURL: base + "authorize", TokenURL: base + "token", AuthStyle: oauth2.AuthStyleInParams},
	}}
}

// authorizeURL asks for a server or, with "", leaves the choice to the person.
func (c *manualClient) authorizeURL(server string) string {
	resource := strings.TrimSuffix(c.g.mcpURL()+"/"+server, "/")
	return c.config.AuthCodeURL("state", oauth2.S256ChallengeOption(c.verifier), oauth2.SetAuthURLParam("resource", resource))
}

// answer returns what the browser has brought back, or nil.
func (c *manualClient) answer() url.Values {
	select {
	case answer := <-c.answers:
		return answer
	default:
		return nil
	}
}

func (c *manualClient) exchange(code, verifier string) (*oauth2.Token, error) {
	return c.config.Exchange(c.g.t.Context(), code, oauth2.VerifierOption(verifier))
}

// redeem exchanges the code that the browser has brought back.
func (c *manualClient) redeem() *oauth2.Token {
	c.g.t.Helper()
	token, err := c.exchange(c.answer().Get("code"), c.verifier)
	check(c.g.t, err)
	return token
}

func (c *manualClient) refresh(token *oauth2.Token) (*oauth2.Token, error) {
	return c.config.TokenSource(c.g.t.Context(), &oauth2.Token{RefreshToken: token.RefreshToken}).Token()
}

// wantInvalidGrant takes the result of an exchange or a refresh.
func (c *manualClient) wantInvalidGrant(_ *oauth2.Token, err error) {
	c.g.t.Helper()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != "invalid_grant" {
		c.g.t.Errorf("the token endpoint gave %v, want invalid_grant", err)
	}
}

// wantStatus calls get_issue under a Host header, or the usual one if that is "".
// The upstream must run it exactly when the status is 200.
func (o *office) wantStatus(hostHeader, token string, want int) {
	t := o.t
	t.Helper()
	wantRan := o.upstream.Calls()
	if want == http.StatusOK {
		wantRan = append(wantRan, "get_issue")
	}
	body := strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get_issue","arguments":{}}}`)
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, o.mcpURL(), body)
	check(t, err)
	req.Host = hostHeader
	req.Header = http.Header{
		"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"},
		"Accept": {"application/json, text/event-stream"}, "Mcp-Protocol-Version": {sessionRevision},
	}
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	reply, err := io.ReadAll(resp.Body)
	check(t, err)
	if ran := o.upstream.Calls(); resp.StatusCode != want || !slices.Equal(ran, wantRan) {
		t.Errorf("got HTTP %d and the upstream has run %q, want %d and %q:\n%s", resp.StatusCode, ran, want, wantRan, reply)
	}
}
