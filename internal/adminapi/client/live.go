package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Tools asks a server for its tools and returns them classified. If the server
// does not answer, the result holds the tools last seen and a warning.
func (c *Client) Tools(ctx context.Context, host, server string) (adminapi.Tools, error) {
	path := model.KindServer.Ref(host, server).Path() + "/tools"
	return fetch[adminapi.Tools](ctx, c, call{method: http.MethodGet, path: path, query: url.Values{"refresh": {"true"}}})
}

// Decide returns how a call would be decided.
func (c *Client) Decide(ctx context.Context, host, server string, req adminapi.DecisionRequest) (adminapi.Decision, error) {
	path := model.KindServer.Ref(host, server).Path() + "/decision"
	return fetch[adminapi.Decision](ctx, c, call{method: http.MethodPost, path: path, body: req})
}

// IssueToken starts a session and returns its token.
func (c *Client) IssueToken(ctx context.Context, req adminapi.TokenRequest) (adminapi.Token, error) {
	return fetch[adminapi.Token](ctx, c, call{method: http.MethodPost, path: "/tokens", body: req})
}

// Sessions lists the matching sessions: the active ones, or all that are kept.
func (c *Client) Sessions(ctx context.Context, f adminapi.SessionFilter, all bool) ([]adminapi.Session, error) {
	list, err := fetch[adminapi.List[adminapi.Session]](ctx, c, call{method: http.MethodGet, path: "/sessions", query: filterQuery(f, all)})
	return list.Items, err
}

func filterQuery(f adminapi.SessionFilter, all bool) url.Values {
	query := url.Values{}
	for name, value := range map[string]string{"id": f.ID, "host": f.Host, "server": f.Server, "human": f.Human, "agent": f.Agent} {
		if value != "" {
			query.Set(name, value)
		}
	}
	if all {
		query.Set("all", "true")
	}
	return query
}

// RevokeSessions ends the matching active sessions and returns them. The
// filter must not be empty.
func (c *Client) RevokeSessions(ctx context.Context, f adminapi.SessionFilter) ([]adminapi.Session, error) {
	list, err := fetch[adminapi.List[adminapi.Session]](ctx, c, call{method: http.MethodPost, path: "/sessions/revoke", body: f})
	return list.Items, err
}

// Audit reads audit records. The query is that of GET /v1/audit.
func (c *Client) Audit(ctx context.Context, query url.Values) (adminapi.AuditPage, error) {
	return fetch[adminapi.AuditPage](ctx, c, call{method: http.MethodGet, path: "/audit", query: query})
}

// Invite returns a link at which a user can choose a password.
func (c *Client) Invite(ctx context.Context, host, email string) (adminapi.Invitation, error) {
	return fetch[adminapi.Invitation](ctx, c, call{method: http.MethodPost, path: model.KindUser.Ref(host, email).Path() + "/invitation"})
}

// RotateKey gives a host a new signing key.
func (c *Client) RotateKey(ctx context.Context, host string, req adminapi.RotateRequest) (adminapi.SigningKey, error) {
	return fetch[adminapi.SigningKey](ctx, c, call{method: http.MethodPost, path: model.KindHost.Ref(host).Path() + "/signing-key/rotate", body: req})
}
