package oauth

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

const (
	maxMetadataBytes = 64 << 10
	maxRedirectURIs  = 20
	maxKeySetBytes   = 16 << 10
	maxNameLength    = 80
	// unusedClientTTL is how long a registration lasts that no one has consented to.
	unusedClientTTL = model.Day
	// usedClientTTL is how long one outlasts the sessions that it can have.
	usedClientTTL = 365 * model.Day
)

// How clients authenticate.
const (
	authNone  = "none"
	authBasic = "client_secret_basic"
	authPost  = "client_secret_post"
	authJWT   = "private_key_jwt"
)

var (
	authMethods = []string{authNone, authBasic, authPost, authJWT}
	grantTypes  = []string{"authorization_code", "refresh_token"}
)

// metadata is what we use of a client's description of itself (RFC 7591). The
// rest, such as grants that we lack, is ignored and not refused.
type metadata struct {
	ID           string         `json:"client_id"`
	Name         string         `json:"client_name,omitzero"`
	RedirectURIs []string       `json:"redirect_uris"`
	AuthMethod   string         `json:"token_endpoint_auth_method"`
	KeySet       jsontext.Value `json:"jwks,omitempty"`
	KeySetURL    string         `json:"jwks_uri,omitzero"`
}

// Client is an OAuth client. Its Name is its own claim.
type Client struct {
	metadata
	SecretDigest string `json:"secret_digest,omitzero"`
	// alsoPublic is set if the client prefers keys but says that it can do without.
	alsoPublic bool
}

// Identity is the URL of the client's metadata document, which grants can name
// as their agent. It is "" for a client that registered itself.
func (c *Client) Identity() string {
	if isDocumentURL(c.ID) {
		return c.ID
	}
	return ""
}

func clientKey(r *web.Request, id string) string { return r.StateKey("clients/" + store.Digest(id)) }

// findClient returns a client, or an invalid_client error that says why not.
func (s *Server) findClient(r *web.Request, id string) (*Client, error) {
	if id == "" {
		return nil, failure(invalidClient, "the request has no client_id")
	}
	if isDocumentURL(id) {
		return s.fetchClient(r, id)
	}
	client := new(Client)
	err := s.Site.Key.Load(r.Context(), s.Site.Store, clientKey(r, id), client)
	if errors.Is(err, store.ErrNotFound) {
		return nil, failure(invalidClient, "the client is not registered here, or its registration has expired").advise("remove this server from the agent and add it again")
	}
	return client, err
}

// extendRegistration extends a registration that has been put to use.
func (s *Server) extendRegistration(r *web.Request, tx store.Tx, client *Client) error {
	if client.Identity() != "" {
		return nil
	}
	return s.Site.Key.Put(tx, clientKey(r, client.ID), client, time.Now().Add(r.Tenant.MaxLifetime+usedClientTTL))
}

// check validates what registrations and documents have in common.
func (m *metadata) check() error {
	m.Name, m.AuthMethod = web.Text(maxNameLength, m.Name), cmp.Or(m.AuthMethod, authNone)
	if m.KeySet.Kind() == jsontext.KindNull {
		m.KeySet = nil
	}
	switch {
	case len(m.RedirectURIs) == 0 || len(m.RedirectURIs) > maxRedirectURIs:
		return failure("invalid_redirect_uri", "give from 1 to %d usable redirect_uris", maxRedirectURIs)
	case !slices.Contains(authMethods, m.AuthMethod):
		return failure("invalid_client_metadata", "token_endpoint_auth_method must be one of %s", strings.Join(authMethods, ", "))
	case len(m.KeySet) > maxKeySetBytes || len(m.KeySetURL) > model.MaxURLLength:
		return failure("invalid_client_metadata", "jwks is limited to %d bytes, and jwks_uri to %d", maxKeySetBytes, model.MaxURLLength)
	case m.AuthMethod == authJWT && m.KeySet == nil && !strings.HasPrefix(m.KeySetURL, "https://"):
		return failure("invalid_client_metadata", "private_key_jwt needs jwks, or an https jwks_uri")
	}
	for i, uri := range m.RedirectURIs {
		if err := checkRedirectURI(uri); err != nil {
			return failure("invalid_redirect_uri", "redirect URI %d: %v", i+1, err)
		}
	}
	return nil
}

// register is dynamic client registration. A client that names no way to
// authenticate is taken to be public, as nearly all of those are.
func (s *Server) register(r *web.Request) error {
	var client Client
	body, err := io.ReadAll(http.MaxBytesReader(r.W, r.Body, maxMetadataBytes))
	if err != nil || json.Unmarshal(body, &client.metadata) != nil {
		return failure("invalid_client_metadata", "the body must be a JSON object of at most %d bytes, as in RFC 7591", maxMetadataBytes)
	}
	if err := client.check(); err != nil {
		return err
	}
	err = attempts.Take(r.Context(), s.Site.Store,
		r.PerNetwork("registrations", attempts.Limit{Count: 60, Window: 10 * time.Minute}),
		attempts.Limit{Key: "registrations " + r.Tenant.Name, Count: 1000, Window: time.Hour})
	if err != nil {
		return err
	}
	client.ID = "client-" + rand.Text()
	answer := struct {
		metadata
		IssuedAt        int64    `json:"client_id_issued_at"`
		Secret          string   `json:"client_secret,omitzero"`
		SecretExpiresAt *int     `json:"client_secret_expires_at,omitzero"`
		GrantTypes      []string `json:"grant_types"`
		ResponseTypes   []string `json:"response_types"`
	}{metadata: client.metadata, IssuedAt: time.Now().Unix(), GrantTypes: grantTypes, ResponseTypes: []string{"code"}}
	if client.AuthMethod == authBasic || client.AuthMethod == authPost {
		answer.Secret, answer.SecretExpiresAt = rand.Text()+rand.Text(), new(0)
		client.SecretDigest = store.Digest(answer.Secret)
	}
	if err := s.Site.Key.Save(r.Context(), s.Site.Store, clientKey(r, client.ID), client, time.Now().Add(unusedClientTTL)); err != nil {
		return err
	}
	return writeJSON(r, http.StatusCreated, answer)
}
