package login

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// errorCode matches an OAuth error code, the one part of a server's error that is shown.
var errorCode = regexp.MustCompile(`^[a-z_]{1,40}$`)

// The paths, on the gateway, that an upstream's authorization server uses. Each
// server has its own, so that a code meant for one cannot be passed to another.
const (
	CallbackPath = "/oauth/upstream/{server}/callback"
	DocumentPath = "/oauth/upstream/{server}/client.json"
)

func ownURL(host *policy.HostPolicy, path, server string) string {
	return host.Origin + strings.Replace(path, "{server}", server, 1)
}

// Registration is how the gateway describes itself as the client of one server.
func Registration(host *policy.HostPolicy, server string) *oauthex.ClientRegistrationMetadata {
	return &oauthex.ClientRegistrationMetadata{
		ClientName: "mcpgate (" + host.Name + ")", ClientURI: host.Origin,
		RedirectURIs: []string{ownURL(host, CallbackPath, server)},
		GrantTypes:   []string{"authorization_code", "refresh_token"}, ResponseTypes: []string{"code"},
		TokenEndpointAuthMethod: "none",
	}
}

// Login is a login that is under way. It holds secrets: store it sealed.
type Login struct {
	CreateRevision uint64 `json:"born"`
	URL            string `json:"url"`
	Client         client `json:"client"`
	Verifier       string `json:"verifier"`
	// SendsIssuer is set if the authorization server promises RFC 9207.
	SendsIssuer bool `json:"sends_issuer,omitzero"`
}

// Begin prepares a login, and returns where to send the person. Its errors
// continue the sentence "You cannot log in to the server, because".
func (m *Manager) Begin(ctx context.Context, srv policy.ServerPolicy, challenge []string, state string) (*Login, string, error) {
	a, err := m.discover(ctx, srv, challenge)
	if err != nil {
		return nil, "", err
	}
	c, err := m.clientAt(ctx, srv, a)
	if err != nil {
		return nil, "", err
	}
	c.Issuer, c.TokenURL, c.Resource = a.Issuer, a.TokenEndpoint, a.resource
	login := &Login{CreateRevision: srv.CreateRevision, URL: srv.URL, Client: c, Verifier: oauth2.GenerateVerifier(), SendsIssuer: a.AuthorizationResponseIssParameterSupported}
	config := oauth2.Config{
		ClientID: c.ID, Endpoint: oauth2.Endpoint{AuthURL: a.AuthorizationEndpoint},
		RedirectURL: ownURL(srv.Tenant, CallbackPath, srv.Name), Scopes: a.scopes,
	}
	return login, config.AuthCodeURL(state, oauth2.S256ChallengeOption(login.Verifier), oauth2.SetAuthURLParam("resource", a.resource)), nil
}

// clientAt makes the gateway a client of an authorization server. It registers
// for each login: a kept registration may have expired there, and the person
// would be stuck on an error page that we never see.
func (m *Manager) clientAt(ctx context.Context, srv policy.ServerPolicy, a *authServer) (client, error) {
	methods := a.TokenEndpointAuthMethodsSupported
	secretMethod := "client_secret_basic"
	if slices.Contains(methods, "client_secret_post") {
		secretMethod = "client_secret_post"
	}
	switch {
	case srv.OAuthClientID != "":
		return client{ID: srv.OAuthClientID, Declared: true, AuthStyle: authStyle(secretMethod, string(srv.OAuthClientSecret))}, nil
	case a.RegistrationEndpoint != "":
		registration := Registration(srv.Tenant, srv.Name)
		registration.Scope = strings.Join(a.scopes, " ")
		if len(methods) > 0 && !slices.Contains(methods, "none") {
			registration.TokenEndpointAuthMethod = secretMethod
		}
		got, err := oauthex.RegisterClient(ctx, a.RegistrationEndpoint, registration, m.Outside)
		if _, unreachable := errors.AsType[*url.Error](err); unreachable {
			return client{}, errors.New("the gateway cannot register with its authorization server: " + upstream.Describe(err))
		} else if err != nil {
			return client{}, errors.New("its authorization server refused to register the gateway; an administrator can set oauth_client_id on the server")
		}
		if got.TokenEndpointAuthMethod == "client_secret_basic" || got.TokenEndpointAuthMethod == "client_secret_post" {
			secretMethod = got.TokenEndpointAuthMethod
		}
		return client{ID: got.ClientID, Secret: model.Secret(got.ClientSecret), AuthStyle: authStyle(secretMethod, got.ClientSecret)}, nil
	case a.ClientIDMetadataDocumentSupported && strings.HasPrefix(srv.Tenant.Origin, "https:"):
		return client{ID: ownURL(srv.Tenant, DocumentPath, srv.Name), AuthStyle: oauth2.AuthStyleInParams}, nil
	}
	return client{}, fmt.Errorf("its authorization server takes no registrations; an administrator must register %s there, and set oauth_client_id on the server",
		ownURL(srv.Tenant, CallbackPath, srv.Name))
}

func authStyle(method, secret string) oauth2.AuthStyle {
	if method == "client_secret_basic" && secret != "" {
		return oauth2.AuthStyleInHeader
	}
	return oauth2.AuthStyleInParams
}

// Finish takes the authorization server's answer, and stores the person's
// tokens. Its errors read like those of [Manager.Begin].
func (m *Manager) Finish(ctx context.Context, srv policy.ServerPolicy, human string, login *Login, answer url.Values) error {
	switch issuer := answer.Get("iss"); {
	case login.CreateRevision != srv.CreateRevision || login.URL != srv.URL || !login.Client.allowedFor(srv):
		return errors.New("the server was changed meanwhile")
	case (issuer != "" || login.SendsIssuer) && !sameIssuer(issuer, login.Client.Issuer):
		return errors.New("the answer came from another authorization server")
	case answer.Has("error"):
		return fmt.Errorf("the login was not completed (%s)", errorCode.FindString(answer.Get("error")))
	}
	token, err := m.requestToken(ctx, srv, login.Client, url.Values{
		"grant_type": {"authorization_code"}, "code": {answer.Get("code")}, "code_verifier": {login.Verifier},
		"redirect_uri": {ownURL(srv.Tenant, CallbackPath, srv.Name)},
	})
	if err != nil {
		return errors.New("its authorization server gave no token: " + describe(err))
	}
	fresh := func(old *credential) *credential {
		return (&credential{CreateRevision: srv.CreateRevision, URL: srv.URL, Client: login.Client, Challenge: old.Challenge}).withToken(token)
	}
	if _, err := m.replace(ctx, srv, human, true, fresh); err != nil {
		m.Log.Error("cannot store an upstream login", "host", srv.Host, "server", srv.Name, "error", err)
		return errors.New("the gateway cannot store the login")
	}
	return nil
}
