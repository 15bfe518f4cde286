package connect

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const maxDocumentBytes = 1 << 20

// serverMetadata is what is used of RFC 8414.
type serverMetadata struct {
	Issuer    string   `json:"issuer"`
	Authorize string   `json:"authorization_endpoint"`
	Token     string   `json:"token_endpoint"`
	Register  string   `json:"registration_endpoint"`
	PKCE      []string `json:"code_challenge_methods_supported"`
}

// discover finds the endpoints. A gateway is its own authorization server, so
// metadata that would send a credential or a browser elsewhere is refused.
func (g *gateway) discover(ctx context.Context, p *prover) (*serverMetadata, error) {
	if g.discovered != nil {
		return g.discovered, nil
	}
	var resource struct {
		Resource string   `json:"resource"`
		Servers  []string `json:"authorization_servers"`
	}
	if err := p.fetch(ctx, http.MethodGet, g.origin()+"/.well-known/oauth-protected-resource"+g.endpoint.EscapedPath(), nil, &resource); err != nil {
		return nil, fmt.Errorf("finding out how to sign in at %s: %w", g.origin(), err)
	}
	if resource.Resource != g.origin()+g.endpoint.EscapedPath() || !slices.Contains(resource.Servers, g.origin()) {
		return nil, fmt.Errorf("the metadata at %s is for %.200q, or names another authorization server; connect to the url that the mcpgate_host declares", g.origin(), resource.Resource)
	}
	m := new(serverMetadata)
	if err := p.fetch(ctx, http.MethodGet, g.origin()+"/.well-known/oauth-authorization-server", nil, m); err != nil {
		return nil, fmt.Errorf("finding out how to sign in at %s: %w", g.origin(), err)
	}
	elsewhere := func(address string) bool { return !strings.HasPrefix(address, g.origin()+"/") }
	if m.Issuer != g.origin() || slices.ContainsFunc([]string{m.Authorize, m.Token, m.Register}, elsewhere) || !slices.Contains(m.PKCE, "S256") {
		return nil, fmt.Errorf("the metadata at %s names an issuer or an endpoint elsewhere, or lacks PKCE; check that the URL is a gateway's", g.origin())
	}
	g.discovered = m
	return m, nil
}

// fetch sends JSON, unless body is nil, and reads JSON.
func (p *prover) fetch(ctx context.Context, method, address string, body []byte, into any) error {
	req, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Accept", mcp.TypeJSON)
	if body != nil {
		req.Header.Set("Content-Type", mcp.TypeJSON)
	}
	resp, err := p.client(stepTimeout).Do(req)
	if err != nil {
		return unreachable(err)
	}
	defer resp.Body.Close()
	data, err := mcp.ReadAll(resp.Body, resp.ContentLength, maxDocumentBytes)
	switch {
	case resp.StatusCode/100 != 2:
		return readProblem(resp.StatusCode, data)
	case err != nil || json.Unmarshal(data, into) != nil:
		return errors.New("the answer is not the expected JSON of at most 1 MiB; check that the URL is a gateway's")
	}
	return nil
}
