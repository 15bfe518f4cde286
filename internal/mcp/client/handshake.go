package client

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// ErrHandshake means that the server agreed to no revision. The reply says why.
var ErrHandshake = errors.New("the server took neither initialize nor server/discover")

// Connect agrees on a revision. The result in the reply has the server's capabilities.
//
// It begins with the handshake of the preferred revision, which is initialize or
// server/discover, and falls back on the other. After falling back it declares no
// capabilities, because the two kinds of revision use them in different ways.
func (c *Client) Connect(ctx context.Context, preferred string) (*Reply, error) {
	initialize := func() (*Reply, error) { return c.initialize(ctx, mcp.SessionRevisionFor(preferred)) }
	discover := func() (*Reply, error) { return c.discover(ctx) }
	first, second := initialize, discover
	if mcp.IsStateless(preferred) {
		first, second = discover, initialize
	}
	reply, err := first()
	if !mayLackHandshake(reply, err) {
		return reply, err
	}
	c.options.Capabilities = nil
	fallback, fallbackErr := second()
	if mayLackHandshake(fallback, fallbackErr) && !mcp.IsStateless(preferred) {
		return reply, err // of two refusals, that of initialize says more
	}
	return fallback, fallbackErr
}

// mayLackHandshake reports whether the other handshake is worth trying. Servers
// refuse a method that they lack in many ways, HTTP 500 among them.
func mayLackHandshake(reply *Reply, err error) bool {
	return errors.Is(err, ErrHandshake) && reply.Status != http.StatusUnauthorized && reply.Status != http.StatusTooManyRequests
}

func (c *Client) initialize(ctx context.Context, version string) (*Reply, error) {
	c.session = Session{}
	reply, err := c.Call(ctx, mcp.MethodInitialize, InitializeParams(version, c.options), nil)
	if err != nil {
		return reply, err
	}
	agreed, ok := AgreedVersion(reply.Result())
	c.session = Session{Version: agreed, ID: reply.Header.Get(mcp.HeaderSession)}
	if !ok {
		c.Close(ctx)
		c.session = Session{}
		return reply, ErrHandshake
	}
	_, _ = c.Post(ctx, EncodeRequest(nil, mcp.MethodInitialized, nil)) // a failure that matters shows in the next request
	return reply, nil
}

func (c *Client) discover(ctx context.Context) (*Reply, error) {
	c.session = Session{Version: mcp.StatelessRevision}
	reply, err := c.Call(ctx, mcp.MethodDiscover, nil, nil)
	if err != nil {
		return reply, err
	}
	var versions []string
	if json.Unmarshal(reply.Result().Get("supportedVersions"), &versions) != nil || !slices.Contains(versions, mcp.StatelessRevision) {
		return reply, ErrHandshake
	}
	return reply, nil
}

// InitializeParams returns the parameters of initialize.
func InitializeParams(version string, options Options) rawjson.Object {
	return options.introduce(version, "protocolVersion", "capabilities", "clientInfo")
}

// introduce returns what a client says of itself, under the revision's names for it.
func (o Options) introduce(version, versionKey, capabilitiesKey, infoKey string) rawjson.Object {
	if o.Capabilities == nil {
		o.Capabilities = jsontext.Value(`{}`)
	}
	if o.Info == nil {
		o.Info = jsontext.Value(`{"name":"mcpgate","version":"1"}`)
	}
	return rawjson.Object{{Name: versionKey, Value: rawjson.Quote(version)}, {Name: capabilitiesKey, Value: o.Capabilities}, {Name: infoKey, Value: o.Info}}
}

// AgreedVersion returns the revision in a result of initialize. Any revision with
// sessions will do, 2024-11-05 too, since what mcpgate reads is the same in all.
func AgreedVersion(result rawjson.Object) (string, bool) {
	version, _ := result.String("protocolVersion")
	if version == "" || len(version) > len(mcp.SessionRevision) || mcp.IsStateless(version) {
		return "", false
	}
	return version, true
}
