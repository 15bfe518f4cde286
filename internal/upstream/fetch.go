package upstream

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	fetchTimeout = 10 * time.Second
	// maxFetchBytes limits every answer that is not from an MCP server.
	maxFetchBytes = 1 << 20
)

// limited caps the size of answers, for libraries that read them whole.
type limited struct{ http.RoundTripper }

func (l limited) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := l.RoundTripper.RoundTrip(r)
	if err == nil {
		resp.Body = http.MaxBytesReader(nil, resp.Body, maxFetchBytes)
	}
	return resp, err
}

func newHTTPClient(transport http.RoundTripper) *http.Client {
	return &http.Client{
		Transport: limited{transport}, Timeout: fetchTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Outside returns the client for URLs that outsiders supply. It reaches only
// public addresses, and those that the operator allows.
func (c *Client) Outside() *http.Client { return newHTTPClient(c.outside) }

// Declared returns the client for URLs that an administrator declared.
func (c *Client) Declared() *http.Client { return newHTTPClient(c.declared) }

// Guards returns [Client.Declared] without its timeout, since each guard has its own.
func (c *Client) Guards() *http.Client {
	client := c.Declared()
	client.Timeout = 0
	return client
}

// ErrOversized is why [Get] refuses a document that was served.
var ErrOversized = errors.New("it is larger than the limit")

// Get fetches a JSON document of up to limit bytes. Its errors are safe to show.
func Get(ctx context.Context, client *http.Client, url string, limit int) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, errors.New("its URL is not valid")
	}
	req.Header.Set("Accept", mcp.TypeJSON)
	req.Header.Set("User-Agent", "mcpgate")
	resp, err := client.Do(req)
	if err != nil {
		return nil, &connectionError{err}
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, &StatusError{Status: resp.StatusCode}
	}
	data, err := mcp.ReadAll(resp.Body, resp.ContentLength, limit)
	if errors.Is(err, mcp.ErrTooLarge) {
		return nil, fmt.Errorf("%w of %d bytes", ErrOversized, limit)
	} else if err != nil {
		return nil, &connectionError{err}
	}
	return data, nil
}
