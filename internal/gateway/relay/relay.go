// Package relay is what the protocol adapters share. An [Operation] takes one call
// through the checkpoint to its server. An [Exchange] adds the HTTP request that
// brought the call: it reads that within limits, and writes or streams the response.
package relay

import (
	"log/slog"
	"net/url"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// Limits bounds what the proxy accepts, and how long it waits.
type Limits struct {
	RequestBytes int
	// ReplyBytes applies to each message from a server, not to a whole stream.
	ReplyBytes int
	Depth      int
	// ReadTimeout is the time a client gets for every 64 KiB of a request.
	ReadTimeout time.Duration
	// UpstreamTimeout is how long a server may send nothing while a response is due.
	UpstreamTimeout time.Duration
	// KeepAlive is how long a stream to a client may be idle before it gets a comment.
	KeepAlive time.Duration
}

// Config is what every adapter needs.
type Config struct {
	Checkpoint *enforce.Checkpoint
	Upstream   *upstream.Client
	// MetadataURL tells a client at an endpoint where to find out how to get a token.
	MetadataURL func(*policy.HostPolicy, *url.URL) string
	Limits      Limits
	Log         *slog.Logger
	// Either of these may be nil.
	Metrics *telemetry.Metrics
	Tracer  *telemetry.Tracer
}

// Gateway is shared by the adapters. It is safe for concurrent use.
type Gateway struct{ config Config }

// New returns the part that the adapters share.
func New(config Config) *Gateway { return &Gateway{config: config} }

// Limits returns the limits on requests and replies.
func (g *Gateway) Limits() Limits { return g.config.Limits }

// Log returns the daemon's log.
func (g *Gateway) Log() *slog.Logger { return g.config.Log }

// Upstream returns the client that reaches servers.
func (g *Gateway) Upstream() *upstream.Client { return g.config.Upstream }
