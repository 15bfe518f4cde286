package daemon

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/pki"
)

// Config is how a daemon is run. Its tags define the flags of "mcpgate serve",
// each of which also has an MCPGATE_ variable.
type Config struct {
	Listen       string   `default:"127.0.0.1:8001" placeholder:"ADDR" help:"Address of the gateway, where agents connect (default: ${default})."`
	AdminListen  string   `default:"127.0.0.1:8002" placeholder:"ADDR" help:"Address of the admin API (default: ${default})."`
	DataDir      string   `placeholder:"DIR" help:"Directory of the store, the audit log and generated secrets (default: mcpgate in your configuration directory)."`
	AdminToken   string   `placeholder:"TOKEN" help:"Bearer token of the admin API (default: generated in the data directory). Prefer the variable: others can see a command line."`
	SecretKey    string   `placeholder:"BASE64" help:"32 bytes that encrypt stored secrets (default: generated in the data directory). Prefer the variable."`
	OldSecretKey []string `placeholder:"BASE64" help:"Earlier secret keys, while you change to a new one or restore an old backup. Prefer the variable."`

	Redis        string        `group:"Replicas" placeholder:"URL" help:"Share all state through Redis: redis://, or rediss:// for TLS. With ?master_name=NAME, the URL is a Sentinel's."`
	MaxStaleness time.Duration `group:"Replicas" default:"3s" help:"How long a replica that has lost Redis goes on deciding calls."`

	AuditConfig
	TelemetryConfig
	ConsoleConfig
	ProgramConfig

	TLSCert          string `group:"TLS" placeholder:"FILE" help:"PEM certificate chain of the gateway. It is read again when it changes."`
	TLSKey           string `group:"TLS" placeholder:"FILE" help:"PEM private key of the gateway."`
	TLSClientCerts   bool   `group:"TLS" help:"Ask the gateway's clients for a certificate, to bind tokens to it or to check an SVID. A browser that has one may prompt."`
	ClientCertHeader string `group:"TLS" placeholder:"NAME" help:"Header in which --trusted-proxies pass on a client's certificate. They must remove it from what clients send."`
	UpstreamTLSCert  string `group:"TLS" placeholder:"FILE" help:"PEM certificate chain to present to declared servers that ask for one. It is read again when it changes."`
	UpstreamTLSKey   string `group:"TLS" placeholder:"FILE" help:"Its PEM private key."`
	AdminTLSCert     string `group:"TLS" placeholder:"FILE" help:"PEM certificate chain of the admin API."`
	AdminTLSKey      string `group:"TLS" placeholder:"FILE" help:"PEM private key of the admin API."`

	TrustedProxies []Range `group:"Network" placeholder:"CIDR" help:"Proxies in front of the gateway, whose X-Forwarded-For is believed."`
	AllowOutbound  []Range `group:"Network" placeholder:"CIDR" help:"Private ranges to which outsiders' URLs may lead: people's own servers, client documents, and the OAuth endpoints that servers advertise."`
	OutboundCAFile string  `group:"Network" placeholder:"FILE" help:"PEM certificates to trust, besides the system's, when connecting out."`

	RefreshReuseWindow time.Duration `group:"Limits" default:"30s" help:"How long a replaced refresh token is still answered. After that, using it revokes its session."`
	MaxRequestSize     Size          `group:"Limits" default:"16MiB" help:"Largest request from an agent."`
	MaxReplySize       Size          `group:"Limits" default:"64MiB" help:"Largest single message from a server."`
	MaxDepth           int           `group:"Limits" default:"128" help:"Deepest nesting of JSON in a request."`
	ReadTimeout        time.Duration `group:"Limits" default:"10s" help:"Time a client gets for its headers, and for every 64 KiB of a body."`
	UpstreamTimeout    time.Duration `group:"Limits" default:"4m" help:"How long a server that owes an answer may send nothing, unless it declares its own timeout."`
	KeepAlive          time.Duration `group:"Limits" default:"15s" help:"Idle time after which a stream gets a comment to keep it open."`
	CatalogRefresh     time.Duration `group:"Limits" default:"5m" help:"Time between asking every server for its tools."`
	ShutdownTimeout    time.Duration `group:"Limits" default:"25s" help:"How long a shutdown waits for calls under way."`

	// Clock, if set, replaces that of approvals, sequences, rate limits and rules. It is for tests.
	Clock func() time.Time `kong:"-"`
	// Stdout is where --audit-stdout writes, and Version what telemetry reports.
	Stdout  io.Writer `kong:"-"`
	Version string    `kong:"-"`
}

// maxJSONDepth is the deepest nesting that the JSON scanner can follow.
const maxJSONDepth = 10000

func (c *Config) validate() error {
	var problems []error
	for _, limit := range []struct {
		flag  string
		value int64
	}{
		{"max-request-size", int64(c.MaxRequestSize)}, {"max-reply-size", int64(c.MaxReplySize)},
		{"read-timeout", int64(c.ReadTimeout)}, {"upstream-timeout", int64(c.UpstreamTimeout)}, {"keep-alive", int64(c.KeepAlive)},
		{"catalog-refresh", int64(c.CatalogRefresh)}, {"shutdown-timeout", int64(c.ShutdownTimeout)},
		{"max-processes", int64(c.MaxProcesses)}, {"max-processes-per-person", int64(c.MaxProcessesPerPerson)}, {"process-idle-timeout", int64(c.ProcessIdleTimeout)},
	} {
		if limit.value <= 0 {
			problems = append(problems, fmt.Errorf("--%s must be more than zero", limit.flag))
		}
	}
	if c.RefreshReuseWindow < 0 || c.RefreshReuseWindow > 5*time.Minute {
		problems = append(problems, errors.New("--refresh-reuse-window must be from 0s to 5m"))
	}
	if c.Redis != "" && strings.TrimSpace(c.SecretKey) == "" {
		problems = append(problems, errors.New("--redis needs MCPGATE_SECRET_KEY, the same on every replica: make one with `openssl rand -base64 32`"))
	}
	if c.Redis != "" && (c.MaxStaleness < time.Second || c.MaxStaleness > time.Minute) {
		problems = append(problems, errors.New("--max-staleness must be from 1s to 1m"))
	}
	if c.MaxDepth < 2 || c.MaxDepth > maxJSONDepth {
		problems = append(problems, fmt.Errorf("--max-depth must be from 2 to %d", maxJSONDepth))
	}
	if c.Listen == "" || c.AdminListen == "" {
		problems = append(problems, errors.New("--listen and --admin-listen need an address, like 127.0.0.1:8001"))
	}
	if (c.TLSCert == "") != (c.TLSKey == "") {
		problems = append(problems, errors.New("--tls-cert and --tls-key go together: pass both"))
	}
	if (c.UpstreamTLSCert == "") != (c.UpstreamTLSKey == "") {
		problems = append(problems, errors.New("--upstream-tls-cert and --upstream-tls-key go together: pass both"))
	}
	if c.TLSClientCerts && c.TLSCert == "" {
		problems = append(problems, errors.New("--tls-client-certs needs --tls-cert; behind a proxy that ends TLS, use --client-cert-header"))
	}
	if c.ClientCertHeader != "" && c.TrustedProxies == nil {
		problems = append(problems, errors.New("--client-cert-header is believed only from --trusted-proxies: pass those"))
	}
	if (c.AdminTLSCert == "") != (c.AdminTLSKey == "") {
		problems = append(problems, errors.New("--admin-tls-cert and --admin-tls-key go together: pass both"))
	}
	return errors.Join(problems...)
}

// Range is a range of addresses, written like 10.0.0.0/8, or one address.
type Range netip.Prefix

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *Range) UnmarshalText(text []byte) error {
	value := strings.TrimSpace(string(text))
	prefix, err := netip.ParsePrefix(value)
	if addr, addrErr := netip.ParseAddr(value); addrErr == nil {
		prefix, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	if err != nil {
		return fmt.Errorf("%q is not an address or a range: write it like 10.1.2.3 or 10.0.0.0/8", text)
	}
	*r = Range(prefix.Masked())
	return nil
}

func prefixes(ranges []Range) (all []netip.Prefix) {
	for _, r := range ranges {
		all = append(all, netip.Prefix(r))
	}
	return all
}

// outboundRoots returns nil, for the system's, unless a file adds to them.
func (c *Config) outboundRoots() (*x509.CertPool, error) {
	if c.OutboundCAFile == "" {
		return nil, nil
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if err := pki.ReadAuthorities(roots, c.OutboundCAFile); err != nil {
		return nil, fmt.Errorf("--outbound-ca-file: %w", err)
	}
	return roots, nil
}

// Size is a number of bytes, written like 4096, 512KiB or 16MiB.
type Size int

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) error {
	n, err := parseSize(string(text), 1<<30, "1GiB")
	*s = Size(n)
	return err
}

// DiskSize is a [Size] that can be as large as a disk.
type DiskSize int64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *DiskSize) UnmarshalText(text []byte) error {
	n, err := parseSize(string(text), 1<<50, "1024TiB")
	*s = DiskSize(n)
	return err
}

func parseSize(text string, limit int64, limitText string) (int64, error) {
	number, unit := text, int64(1)
	for suffix, bytes := range map[string]int64{"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "TiB": 1 << 40} {
		if rest, ok := strings.CutSuffix(text, suffix); ok {
			number, unit = rest, bytes
		}
	}
	n, err := strconv.ParseInt(number, 10, 64)
	if err != nil || n <= 0 || n > limit/unit {
		return 0, fmt.Errorf("%q is not a size of up to %s: write it like 4096, 512KiB or 16MiB", text, limitText)
	}
	return n * unit, nil
}
