package telemetry

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	resourcepb "go.opentelemetry.io/proto/slim/otlp/resource/v1"
	"golang.org/x/net/http/httpguts"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/pki"
)

// Config says how to export. What it leaves empty comes from OpenTelemetry's
// standard variables.
type Config struct {
	// Endpoint is the collector's base URL.
	Endpoint string
	// SampleRatio is the share of new traces that are recorded.
	SampleRatio *float64
	// Version and Replica describe this daemon.
	Version, Replica string
	// Roots vouch for the collector. Nil stands for the system's.
	Roots   *x509.CertPool
	Getenv  func(string) string
	Metrics *Metrics
	Log     *slog.Logger
}

// The signals, as OTLP names them.
const (
	traces = "traces"
	logs   = "logs"
)

const otlpPrefix = "OTEL_EXPORTER_OTLP_"

func (c Config) env(name string) string { return strings.TrimSpace(c.Getenv(name)) }

// setting prefers a signal's own variable to the common one.
func (c Config) setting(signal, suffix string) (name, value string) {
	name = otlpPrefix + strings.ToUpper(signal) + "_" + suffix
	if c.env(name) == "" {
		name = otlpPrefix + suffix
	}
	return name, c.env(name)
}

// endpoint returns "" if a signal has nowhere to go. Errors never quote a URL,
// which may hold a credential.
func (c Config) endpoint(signal string) (string, error) {
	name, value := c.setting(signal, "ENDPOINT")
	isBase := name == otlpPrefix+"ENDPOINT"
	if c.Endpoint != "" {
		name, value, isBase = "--otlp-endpoint", c.Endpoint, true
	}
	if value == "" {
		return "", nil
	}
	u, err := url.Parse(value)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return "", fmt.Errorf("%s must be the URL of an OTLP/HTTP collector, like http://127.0.0.1:4318", name)
	}
	if isBase {
		u = u.JoinPath("v1", signal)
	}
	return u.String(), nil
}

// collector returns nil if a signal has nowhere to go.
func (c Config) collector(signal string) (*collector, error) {
	endpoint, err := c.endpoint(signal)
	if endpoint == "" {
		return nil, err
	}
	if name, value := c.setting(signal, "PROTOCOL"); value != "" && value != "http/protobuf" {
		return nil, fmt.Errorf("%s is %.40q: set it to http/protobuf, and use the collector's HTTP port, usually 4318", name, value)
	}
	header, err := c.header(signal)
	if err != nil {
		return nil, err
	}
	timeout := 10 * time.Second
	if name, value := c.setting(signal, "TIMEOUT"); value != "" {
		ms, err := strconv.Atoi(value)
		if err != nil || ms < 1 || ms > int(batchTimeout.Milliseconds()) {
			return nil, fmt.Errorf("%s must be from 1 to %d, in milliseconds", name, batchTimeout.Milliseconds())
		}
		timeout = time.Duration(ms) * time.Millisecond
	}
	secure, err := c.tls(signal)
	if err != nil {
		return nil, err
	}
	return newCollector(endpoint, header, timeout, secure), nil
}

func (c Config) header(signal string) (http.Header, error) {
	name, text := c.setting(signal, "HEADERS")
	given, err := parsePairs(name, text)
	header := http.Header{"User-Agent": {"mcpgate/" + c.Version}}
	for key, value := range given {
		if !httpguts.ValidHeaderFieldName(key) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("%s has a name or a value that no HTTP header can have: write it like api-key=VALUE", name)
		}
		header.Set(key, value)
	}
	header.Set("Content-Type", protobufType)
	switch name, value := c.setting(signal, "COMPRESSION"); value {
	case "gzip":
		header.Set("Content-Encoding", value)
	case "", "none":
	default:
		return nil, fmt.Errorf("%s must be gzip or none", name)
	}
	return header, err
}

func (c Config) tls(signal string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: c.Roots}
	if name, path := c.setting(signal, "CERTIFICATE"); path != "" {
		config.RootCAs = x509.NewCertPool()
		if err := pki.ReadAuthorities(config.RootCAs, path); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	certName, cert := c.setting(signal, "CLIENT_CERTIFICATE")
	keyName, key := c.setting(signal, "CLIENT_KEY")
	if cert != "" || key != "" {
		pair, err := pki.ReadKeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("%s and %s: %w", certName, keyName, err)
		}
		config.Certificates = []tls.Certificate{*pair}
	}
	return config, nil
}

// resource describes this daemon to a collector.
func (c Config) resource() (*resourcepb.Resource, error) {
	const name = "OTEL_RESOURCE_ATTRIBUTES"
	given, err := parsePairs(name, c.env(name))
	all := map[string]string{"service.name": "mcpgate", "service.version": c.Version, "service.instance.id": c.Replica}
	maps.Copy(all, given)
	all["service.name"] = cmp.Or(c.env("OTEL_SERVICE_NAME"), all["service.name"])
	resource := new(resourcepb.Resource)
	for _, key := range slices.Sorted(maps.Keys(all)) {
		resource.Attributes = append(resource.Attributes, attributes(strings.ToValidUTF8(key, ""), all[key])...)
	}
	return resource, err
}

func (c Config) scope() *commonpb.InstrumentationScope {
	return &commonpb.InstrumentationScope{Name: "mcpgate", Version: c.Version}
}

// parsePairs reads a variable like a=1,b=2. Its error quotes none of it.
func parsePairs(name, text string) (map[string]string, error) {
	pairs := map[string]string{}
	for pair := range strings.SplitSeq(text, ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		key, value, found := strings.Cut(pair, "=")
		value, err := url.PathUnescape(strings.TrimSpace(value))
		key = strings.TrimSpace(key)
		if !found || key == "" || err != nil {
			return nil, fmt.Errorf("%s must be like name=value,name=value, with the values URL-encoded", name)
		}
		pairs[key] = value
	}
	return pairs, nil
}
