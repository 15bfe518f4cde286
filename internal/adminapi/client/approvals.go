package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
)

// Approvals lists the matching requests: the pending ones, or all that are kept.
func (c *Client) Approvals(ctx context.Context, f adminapi.SessionFilter, all bool) ([]adminapi.Approval, error) {
	list, err := fetch[adminapi.List[adminapi.Approval]](ctx, c, call{method: http.MethodGet, path: "/approvals", query: filterQuery(f, all)})
	return list.Items, err
}

// Approval returns one request.
func (c *Client) Approval(ctx context.Context, id string) (adminapi.Approval, error) {
	return fetch[adminapi.Approval](ctx, c, call{method: http.MethodGet, path: "/approvals/" + url.PathEscape(id)})
}

// DecideApproval approves or denies a pending request.
func (c *Client) DecideApproval(ctx context.Context, id string, approve bool) (adminapi.Approval, error) {
	action := map[bool]string{true: "/approve", false: "/deny"}[approve]
	return fetch[adminapi.Approval](ctx, c, call{method: http.MethodPost, path: "/approvals/" + url.PathEscape(id) + action})
}
