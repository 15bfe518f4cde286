package daemontest

import (
	"net/http"
	"net/url"
	"testing"

	"golang.org/x/oauth2"
)

// RedirectURI is where a [Client] asks to be sent. Nothing listens there, and
// a [Browser] stops before it.
const RedirectURI = "http://127.0.0.1:1/callback"

// Client is a scripted OAuth client. The pairs that its methods take change
// the request, as in [Browser.Send].
type Client struct {
	ID, Origin, Verifier string

	t testing.TB
}

// Tokens is what a client holds.
type Tokens struct{ Access, Refresh string }

// Tokens stops the test unless the page is a token endpoint's success.
func (p *Page) Tokens() Tokens {
	p.browser.t.Helper()
	p.Want(http.StatusOK, "access_token", "refresh_token")
	return Tokens{p.Field("access_token"), p.Field("refresh_token")}
}

// Code stops the test unless the page sends a code to the client.
func (p *Page) Code() string {
	p.browser.t.Helper()
	if p.Want(http.StatusSeeOther).Param("code") == "" {
		p.browser.t.Fatalf("no code in %s", p.Location())
	}
	return p.Param("code")
}

// NewClient returns a client of the host at origin that has its id already.
func NewClient(t testing.TB, origin, id string) Client {
	return Client{ID: id, Origin: origin, Verifier: oauth2.GenerateVerifier(), t: t}
}

// AuthorizeURL is where the client sends the person.
func (c Client) AuthorizeURL(pairs ...string) string {
	return c.Origin + "/oauth/authorize?" + replace(url.Values{
		"client_id": {c.ID}, "redirect_uri": {RedirectURI}, "response_type": {"code"}, "state": {"a state"},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(c.Verifier)}, "code_challenge_method": {"S256"}, "resource": {c.Origin + "/mcp"},
	}, pairs).Encode()
}

func (c Client) post(path string, values url.Values, pairs []string) *Page {
	c.t.Helper()
	values.Set("client_id", c.ID)
	return NewBrowser(c.t).Send(Form{c.Origin + path, values}, pairs...)
}

// Redeem asks for the tokens of a code.
func (c Client) Redeem(code string, pairs ...string) *Page {
	c.t.Helper()
	return c.post("/oauth/token", url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {c.Verifier}, "redirect_uri": {RedirectURI}}, pairs)
}

// Refresh asks for new tokens.
func (c Client) Refresh(token string, pairs ...string) *Page {
	c.t.Helper()
	return c.post("/oauth/token", url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}}, pairs)
}

// Revoke revokes a token.
func (c Client) Revoke(token string, pairs ...string) *Page {
	c.t.Helper()
	return c.post("/oauth/revoke", url.Values{"token": {token}}, pairs)
}

// Ask opens the page that follows the choice of the server "tracker".
func (c Client) Ask(b *Browser) *Page {
	c.t.Helper()
	return b.Get(c.AuthorizeURL("resource", c.Origin+"/mcp/tracker"))
}

// Allow consents on the trust page, and returns the code.
func (p *Page) Allow(trust string, pairs ...string) string {
	p.browser.t.Helper()
	return p.Submit(append([]string{"trust", trust, "action", "allow"}, pairs...)...).Code()
}

// Connect has a signed-in person consent to the server "tracker", and redeems the code.
func (c Client) Connect(b *Browser, trust string, pairs ...string) Tokens {
	c.t.Helper()
	return c.Redeem(c.Ask(b).Allow(trust, pairs...)).Tokens()
}
