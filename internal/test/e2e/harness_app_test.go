package e2e

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// startCallback serves a client's redirect URI, and passes on each answer.
func startCallback(t *testing.T) (redirectURI string, answers <-chan url.Values) {
	received := make(chan url.Values, 1)
	mux := http.NewServeMux()
	mux.HandleFunc("/callback", func(w http.ResponseWriter, r *http.Request) {
		select {
		case received <- r.URL.Query():
			_, _ = io.WriteString(w, "You can close this page.")
		default:
			t.Error("the browser came back to a client that has not read its last answer")
		}
	})
	return daemontest.Serve(t, mux) + "/callback", received
}

// app is the Go SDK's client with the SDK's own OAuth handler.
type app struct {
	g       *gateway
	handler *auth.AuthorizationCodeHandler
	// prompts has the URLs that the handler wants a person to visit.
	prompts chan string
}

// newApp returns a client that registers itself under a name or, if document is
// not "", is known by that URL.
func (g *gateway) newApp(name, document string) *app {
	g.t.Helper()
	a := &app{g: g, prompts: make(chan string, 1)}
	redirectURI, answers := startCallback(g.t)
	config := &auth.AuthorizationCodeHandlerConfig{
		RedirectURL: redirectURI, RequestRefreshToken: true,
		AuthorizationCodeFetcher: func(ctx context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
			select {
			case a.prompts <- args.URL:
			default:
				return nil, errors.New("no one has followed the last prompt")
			}
			select {
			case answer := <-answers:
				return &auth.AuthorizationResult{Code: answer.Get("code"), State: answer.Get("state"), Iss: answer.Get("iss")}, nil
			case <-time.After(stepTimeout):
				return nil, errors.New("the browser never came back")
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		},
	}
	if document != "" {
		config.ClientIDMetadataDocumentConfig = &auth.ClientIDMetadataDocumentConfig{URL: document}
	} else {
		config.DynamicClientRegistrationConfig = &auth.DynamicClientRegistrationConfig{Metadata: &oauthex.ClientRegistrationMetadata{
			ClientName: name, RedirectURIs: []string{redirectURI}, GrantTypes: []string{"authorization_code", "refresh_token"},
		}}
	}
	var err error
	a.handler, err = auth.NewAuthorizationCodeHandler(config)
	check(g.t, err)
	return a
}

// withPerson makes a request that must open the browser, where person takes over.
// It returns the request's error.
func (a *app) withPerson(b *browser, request func() error, person func()) error {
	t := a.g.t
	t.Helper()
	done := make(chan error, 1)
	go func() { done <- request() }()
	select {
	case url := <-a.prompts:
		b.open(url)
		person()
	case err := <-done:
		t.Fatalf("the client never opened the browser, and its request gave: %v", err)
	}
	return <-done
}

// connect connects the app until the test ends.
func (a *app) connect(endpoint string, upstream *daemontest.Upstream, b *browser, person func()) *agent {
	t := a.g.t
	t.Helper()
	connected := &agent{g: a.g, upstream: upstream}
	check(t, a.withPerson(b, func() (err error) {
		transport := &mcp.StreamableClientTransport{Endpoint: endpoint, OAuthHandler: a.handler}
		connected.ClientSession, err = mcp.NewClient(&mcp.Implementation{Name: "e2e", Version: "1"}, nil).Connect(t.Context(), transport, nil)
		return err
	}, person))
	t.Cleanup(func() { _ = connected.Close() }) // fails where the test took its access away
	return connected
}

// token returns the app's tokens, after a refresh if that is due.
func (a *app) token() *oauth2.Token {
	t := a.g.t
	t.Helper()
	source, err := a.handler.TokenSource(t.Context())
	check(t, err)
	token, err := source.Token()
	check(t, err)
	return token
}
