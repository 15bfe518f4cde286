package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const maxMetadataBytes = 256 << 10

// authServer is where, and for what, people log in to a server.
type authServer struct {
	oauthex.AuthServerMeta
	resource string
	scopes   []string
}

// fetchFirst returns the first document that exists at one of the URLs, or nil.
func fetchFirst[T any](ctx context.Context, m *Manager, urls ...string) (*T, error) {
	for _, address := range urls {
		if model.CheckSecureURL(address) != nil {
			continue
		}
		data, err := upstream.Get(ctx, m.Outside, address, maxMetadataBytes)
		if _, answered := errors.AsType[*upstream.StatusError](err); err != nil && !answered {
			return nil, err
		}
		if doc := new(T); err == nil && json.Unmarshal(data, doc) == nil {
			return doc, nil
		}
	}
	return nil, nil
}

func originAndPath(raw string) (origin, path string) {
	u, err := url.Parse(raw)
	if err != nil {
		return "", ""
	}
	origin, _ = model.CanonicalOrigin(u.Scheme + "://" + u.Host)
	return origin, strings.TrimSuffix(u.EscapedPath(), "/")
}

func sameIssuer(a, b string) bool { return strings.TrimSuffix(a, "/") == strings.TrimSuffix(b, "/") }

// discover follows RFC 9728 and RFC 8414 from a server's challenge.
func (m *Manager) discover(ctx context.Context, srv policy.ServerPolicy, challenge []string) (*authServer, error) {
	params := map[string]string{}
	challenges, _ := oauthex.ParseWWWAuthenticate(challenge) // then only the well-known paths are tried
	for _, c := range challenges {
		if strings.EqualFold(c.Scheme, "bearer") {
			params = c.Params
		}
	}
	origin, path := originAndPath(srv.URL)
	const wellKnown = "/.well-known/oauth-protected-resource"
	resource, err := fetchFirst[oauthex.ProtectedResourceMetadata](ctx, m, params["resource_metadata"], origin+wellKnown+path, origin+wellKnown)
	if err != nil {
		return nil, fmt.Errorf("its OAuth metadata cannot be fetched, because %w", err)
	}
	if resource == nil || len(resource.AuthorizationServers) == 0 {
		// Under 2025-03-26 a server is its own authorization server.
		resource = &oauthex.ProtectedResourceMetadata{Resource: origin + path, AuthorizationServers: []string{origin}}
	}
	// A server that claimed another's resource would be handed that one's tokens.
	if claimedOrigin, claimedPath := originAndPath(resource.Resource); claimedOrigin != origin || !strings.HasPrefix(path+"/", claimedPath+"/") {
		return nil, errors.New("its OAuth metadata describes another server")
	}
	a := &authServer{resource: resource.Resource, scopes: srv.OAuthScopes}
	if err := m.findEndpoints(ctx, a, cmp.Or(srv.OAuthIssuer, resource.AuthorizationServers[0])); err != nil {
		return nil, err
	}
	if a.scopes == nil {
		a.scopes = strings.Fields(params["scope"])
		if len(a.scopes) == 0 {
			a.scopes = resource.ScopesSupported
		}
		if len(a.scopes) > 0 && slices.Contains(a.ScopesSupported, "offline_access") && !slices.Contains(a.scopes, "offline_access") {
			a.scopes = append(a.scopes, "offline_access")
		}
	}
	return a, nil
}

func (m *Manager) findEndpoints(ctx context.Context, a *authServer, issuer string) error {
	origin, path := originAndPath(issuer)
	meta, err := fetchFirst[oauthex.AuthServerMeta](ctx, m, origin+"/.well-known/oauth-authorization-server"+path,
		origin+"/.well-known/openid-configuration"+path, origin+path+"/.well-known/openid-configuration")
	switch {
	case err != nil:
		return fmt.Errorf("its authorization server cannot be reached, because %w", err)
	case meta == nil:
		return errors.New("it asks for a credential but publishes no OAuth metadata over https; an administrator can give it one in headers_wo")
	case !sameIssuer(meta.Issuer, issuer):
		return errors.New("its authorization server's metadata names another issuer")
	case model.CheckSecureURL(meta.AuthorizationEndpoint) != nil || model.CheckSecureURL(meta.TokenEndpoint) != nil ||
		meta.RegistrationEndpoint != "" && model.CheckSecureURL(meta.RegistrationEndpoint) != nil:
		return errors.New("its authorization server's endpoints are not https URLs")
	case len(meta.CodeChallengeMethodsSupported) > 0 && !slices.Contains(meta.CodeChallengeMethodsSupported, "S256"):
		return errors.New("its authorization server does not support PKCE with S256")
	}
	a.AuthServerMeta = *meta
	return nil
}
