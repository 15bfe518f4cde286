package login

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	// refreshMargin is how long before its expiry a token is refreshed.
	refreshMargin = 5 * time.Minute
	// retryPause is the time between refreshes that get no answer.
	retryPause = 10 * time.Second
	// renewalGrace is the time after a renewal in which another 401 means that the person must log in.
	renewalGrace = time.Minute
	maxChallenge = 4096
)

// client is the gateway as a client of one authorization server.
type client struct {
	ID string `json:"id"`
	// Secret is empty for a declared client, whose secret is read from the server each time.
	Secret    model.Secret     `json:"secret,omitzero"`
	Declared  bool             `json:"declared,omitzero"`
	AuthStyle oauth2.AuthStyle `json:"auth_style"`
	Issuer    string           `json:"issuer"`
	TokenURL  string           `json:"token_url"`
	Resource  string           `json:"resource"`
}

// allowedFor reports whether the server's declaration allows the client's
// authorization server, which is sent the declared secret.
func (c *client) allowedFor(srv policy.ServerPolicy) bool {
	return srv.OAuthIssuer == "" || sameIssuer(c.Issuer, srv.OAuthIssuer)
}

// requestToken asks the token endpoint for tokens. Package clientcredentials is the
// part of x/oauth2 that can send the resource with a grant of any type.
func (m *Manager) requestToken(ctx context.Context, srv policy.ServerPolicy, c client, params url.Values) (*oauth2.Token, error) {
	if c.Declared && c.ID == srv.OAuthClientID {
		c.Secret = srv.OAuthClientSecret
	}
	params.Set("resource", c.Resource)
	config := clientcredentials.Config{ClientID: c.ID, ClientSecret: string(c.Secret), TokenURL: c.TokenURL, AuthStyle: c.AuthStyle, EndpointParams: params}
	token, err := config.Token(context.WithValue(ctx, oauth2.HTTPClient, m.Outside))
	if err == nil && slices.ContainsFunc([]byte(token.AccessToken), func(b byte) bool { return b <= ' ' || b > '~' }) {
		return nil, errors.New("the access token cannot be sent in a header")
	}
	return token, err
}

// withToken returns the credential holding new tokens.
func (cred *credential) withToken(token *oauth2.Token) *credential {
	next := *cred
	next.Access, next.Refresh = model.Secret(token.AccessToken), cmp.Or(model.Secret(token.RefreshToken), cred.Refresh)
	next.Expires, next.RefreshAt = token.Expiry, token.Expiry
	if !token.Expiry.IsZero() && next.Refresh != "" {
		margin := refreshMargin
		if cred.Access != "" {
			// Where every token is short-lived, refreshing again at once gains nothing.
			margin = min(margin, time.Until(token.Expiry)/2)
		}
		next.RefreshAt = token.Expiry.Add(-margin)
	}
	return &next
}

func (cred *credential) needsRefresh() bool {
	return !cred.RefreshAt.IsZero() && !time.Now().Before(cred.RefreshAt)
}
func (cred *credential) expired() bool {
	return !cred.Expires.IsZero() && !time.Now().Before(cred.Expires)
}

// loginNeeded returns the record that a server wants a new login. It keeps no token.
func loginNeeded(srv policy.ServerPolicy, challenge []string) *credential {
	challenge = slices.DeleteFunc(slices.Clone(challenge[:min(len(challenge), 4)]), func(c string) bool { return len(c) > maxChallenge })
	return &credential{CreateRevision: srv.CreateRevision, URL: srv.URL, NeedsLogin: true, Challenge: challenge}
}

// refreshIfDue runs under the credential's lock, so of racing calls only the first finds it due.
func (m *Manager) refreshIfDue(ctx context.Context, srv policy.ServerPolicy, cred *credential) *credential {
	if !cred.needsRefresh() {
		return cred
	}
	next, _ := m.refresh(ctx, srv, cred)
	return next
}

// refresh gets new tokens. It keeps the old ones unless the authorization server refuses them.
func (m *Manager) refresh(ctx context.Context, srv policy.ServerPolicy, cred *credential) (next *credential, answered bool) {
	if cred.Refresh == "" {
		return loginNeeded(srv, cred.Challenge), true
	}
	// Not cancelled with the call: the answer may hold the only valid refresh token.
	token, err := m.requestToken(context.WithoutCancel(ctx), srv, cred.Client, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {string(cred.Refresh)}})
	if err == nil {
		return cred.withToken(token), true
	}
	m.Log.Warn("cannot refresh an upstream login", "host", srv.Host, "server", srv.Name, "error", describe(err))
	refused, ok := errors.AsType[*oauth2.RetrieveError](err)
	// If the declared client is refused, an administrator must fix that, and the login may work again afterwards.
	if ok && refused.Response.StatusCode < http.StatusInternalServerError && refused.Response.StatusCode != http.StatusTooManyRequests &&
		(!cred.Client.Declared || refused.ErrorCode != "invalid_client" || cred.Client.ID != srv.OAuthClientID) {
		return loginNeeded(srv, cred.Challenge), true
	}
	later := *cred
	later.RefreshAt = time.Now().Add(retryPause)
	return &later, false
}

// Refused notes that a server answered 401 to a person's request. Their token
// is renewed if it can be; otherwise they must log in again.
func (m *Manager) Refused(ctx context.Context, to upstream.Target, human string, challenge []string) {
	_, err := m.edit(ctx, to.ServerPolicy, human, func(cred *credential) *credential {
		switch {
		case cred.Access != to.Bearer:
			return cred // it has been replaced meanwhile
		case cred.Access == "" || time.Since(cred.RenewedAt) < renewalGrace:
			return loginNeeded(to.ServerPolicy, challenge)
		}
		next, answered := m.refresh(ctx, to.ServerPolicy, cred)
		if next.NeedsLogin {
			return loginNeeded(to.ServerPolicy, challenge)
		}
		if answered {
			next.RenewedAt = time.Now()
		}
		return next
	})
	if err != nil {
		m.Log.Error("cannot store an upstream login", "host", to.Host, "server", to.Name, "error", err)
	}
}

// describe words a token endpoint's failure without its text, which could
// repeat a secret.
func describe(err error) string {
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return "it answered " + cmp.Or(errorCode.FindString(refused.ErrorCode), http.StatusText(refused.Response.StatusCode))
	}
	return upstream.Describe(err)
}
