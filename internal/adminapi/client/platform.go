package client

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Whoami returns who the client's credential belongs to.
func (c *Client) Whoami(ctx context.Context) (adminapi.Caller, error) {
	return fetch[adminapi.Caller](ctx, c, call{method: http.MethodGet, path: "/whoami"})
}

// IssueAPIKey gives an API key a new secret.
func (c *Client) IssueAPIKey(ctx context.Context, name string) (adminapi.IssuedKey, error) {
	return fetch[adminapi.IssuedKey](ctx, c, call{method: http.MethodPost, path: model.KindAPIKey.Ref(name).Path() + "/secret"})
}

// RotateSecretKey has the daemon encrypt its store with its newest secret key.
func (c *Client) RotateSecretKey(ctx context.Context) (adminapi.Reencrypted, error) {
	return fetch[adminapi.Reencrypted](ctx, c, call{method: http.MethodPost, path: "/secret-key/rotate"})
}

// Backup writes a backup to w. After an error, what was written is not one.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	return c.transfer(ctx, call{method: http.MethodGet, path: "/backup"}, nil, func(r io.Reader) error {
		_, err := io.Copy(w, r)
		return err
	})
}

// Restore sends a backup. Without replace, the daemon must have no policy.
func (c *Client) Restore(ctx context.Context, from io.Reader, replace bool) (answer adminapi.Restored, err error) {
	query := url.Values{"replace": {strconv.FormatBool(replace)}}
	err = c.transfer(ctx, call{method: http.MethodPost, path: "/restore", query: query}, from, func(r io.Reader) error { return json.UnmarshalRead(r, &answer) })
	return answer, err
}

// transfer streams a call once, with no limit on its size or time.
func (c *Client) transfer(ctx context.Context, call call, body io.Reader, read func(io.Reader) error) error {
	req, err := c.newRequest(ctx, call)
	if err != nil {
		return err
	}
	if body != nil {
		req.Body, req.GetBody = io.NopCloser(body), nil
	}
	once := *c.http.HTTPClient
	once.Timeout = 0
	resp, err := once.Do(req.Request)
	if err != nil {
		return c.unreachable(err)
	}
	defer resp.Body.Close()
	if err := c.failureOf(resp); err != nil {
		return err
	}
	return read(resp.Body)
}
