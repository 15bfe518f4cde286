package client

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const federatePath = "/federate"

// traded is the credential that a JWT has been traded for.
type traded struct {
	mu sync.Mutex
	adminapi.Credential
}

// bearer returns the token itself or, if it is a CI job's JWT, what the daemon gives for it.
func (c *Client) bearer(ctx context.Context) (_ string, err error) {
	if !model.LooksLikeJWT(c.token) {
		return c.token, nil
	}
	c.traded.mu.Lock()
	defer c.traded.mu.Unlock()
	if time.Until(c.traded.ExpiresAt) < time.Minute {
		c.traded.Credential, err = fetch[adminapi.Credential](ctx, c, call{method: http.MethodPost, path: federatePath, body: adminapi.FederateRequest{Token: model.Secret(c.token)}})
	}
	return string(c.traded.Token), err
}

// retrade reports whether a call is worth repeating with a new credential. An apply that changes the
// issuer of its own JWT invalidates the old credential.
func (c *Client) retrade(call call, err error) bool {
	if !model.LooksLikeJWT(c.token) || call.path == federatePath || !adminapi.Is(err, adminapi.Unauthorized) {
		return false
	}
	c.traded.mu.Lock()
	defer c.traded.mu.Unlock()
	c.traded.ExpiresAt = time.Time{}
	return true
}
