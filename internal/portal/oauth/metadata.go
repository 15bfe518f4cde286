package oauth

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

// hintParam, in the URL that a client connects to, preselects a server.
const hintParam = "upstream_mcp"

// MetadataURL is where the metadata of the MCP endpoint at u is (RFC 9728,
// section 3.1). It is safe inside a quoted header parameter.
func MetadataURL(host *policy.HostPolicy, u *url.URL) string {
	if endpoint, _, _ := strings.Cut(u.Path, "/.well-known/"); endpoint != u.Path { // an agent card
		u = &url.URL{Path: endpoint}
	}
	if _, ok := parseResource(host, host.Origin+u.EscapedPath()); !ok {
		return host.Origin + resourcePath
	}
	return host.Origin + resourcePath + u.EscapedPath() + safeQuery(u)
}

// safeQuery keeps a query as the client wrote it, because some clients compare
// the resource with their URL byte for byte.
func safeQuery(u *url.URL) string {
	odd := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"\<>`, r) }
	if u.RawQuery == "" || len(u.RawQuery) > model.MaxURLLength || strings.ContainsFunc(u.RawQuery, odd) {
		return ""
	}
	return "?" + u.RawQuery
}

// resource is what a client asks for access to (RFC 8707).
type resource struct {
	// server is "" where the person is to choose.
	server string
	hint   string
}

// parseResource accepts the host's origin, /mcp, /a2a and a server below either, each
// with or without a trailing slash.
func parseResource(host *policy.HostPolicy, raw string) (res resource, ok bool) {
	u, err := model.ParseHTTPURL(raw)
	if err != nil {
		return res, false
	}
	if origin, _ := model.CanonicalOrigin(u.Scheme + "://" + u.Host); origin != host.Origin {
		return res, false
	}
	res.hint = u.Query().Get(hintParam)
	path := strings.TrimSuffix(u.Path, "/")
	if path == "" || path == "/mcp" || path == "/a2a" {
		return res, true
	}
	res.server, ok = strings.CutPrefix(path, "/mcp/")
	if !ok {
		res.server, ok = strings.CutPrefix(path, "/a2a/")
	}
	return res, ok && model.CheckName(res.server) == nil
}

// resourceMetadata answers for any server's name, so that it does not tell
// strangers which ones exist.
func resourceMetadata(r *web.Request) error {
	identifier := r.Tenant.Origin + strings.TrimPrefix(r.URL.EscapedPath(), resourcePath)
	if _, ok := parseResource(r.Tenant, identifier); !ok {
		return &Error{Status: http.StatusNotFound, Code: invalidTarget, Description: "agents connect to " + r.Tenant.Origin + "/mcp"}
	}
	return writeJSON(r, http.StatusOK, map[string]any{
		"resource":                 identifier + safeQuery(r.URL),
		"resource_name":            r.Tenant.Name,
		"authorization_servers":    []string{r.Tenant.Origin},
		"bearer_methods_supported": []string{"header"},

		"authorization_details_types_supported":      []string{detailsType},
		"dpop_signing_alg_values_supported":          possession.Algorithms,
		"tls_client_certificate_bound_access_tokens": true,
	})
}

// serverMetadata is that of RFC 8414. It also answers below its path, where
// older clients look.
func serverMetadata(r *web.Request) error {
	origin := r.Tenant.Origin
	return writeJSON(r, http.StatusOK, map[string]any{
		"issuer":                 origin,
		"authorization_endpoint": origin + AuthorizePath,
		"token_endpoint":         origin + tokenPath,
		"registration_endpoint":  origin + registerPath,
		"revocation_endpoint":    origin + revokePath,
		"jwks_uri":               origin + keysPath,

		"response_types_supported":         []string{"code"},
		"response_modes_supported":         []string{"query"},
		"grant_types_supported":            slices.Concat(grantTypes, []string{clientCredentials, tokenExchange, jwtBearer}),
		"code_challenge_methods_supported": []string{"S256"},

		"token_endpoint_auth_methods_supported":                 append(slices.Clip(authMethods), "tls_client_auth"),
		"token_endpoint_auth_signing_alg_values_supported":      possession.Algorithms,
		"revocation_endpoint_auth_methods_supported":            authMethods,
		"revocation_endpoint_auth_signing_alg_values_supported": possession.Algorithms,

		"authorization_details_types_supported":      []string{detailsType},
		"authorization_grant_profiles_supported":     []string{"urn:ietf:params:oauth:grant-profile:id-jag"},
		"dpop_signing_alg_values_supported":          possession.Algorithms,
		"tls_client_certificate_bound_access_tokens": true,

		"client_id_metadata_document_supported":          true,
		"authorization_response_iss_parameter_supported": true,
	})
}

func (s *Server) publicKeys(r *web.Request) error {
	keys, err := s.Tokens.PublicKeys(r.Context(), r.Tenant)
	if err != nil {
		return err
	}
	return writeJSON(r, http.StatusOK, keys)
}
