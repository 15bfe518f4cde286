package daemon_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestTLSFlagsThatDoNotFit(t *testing.T) {
	t.Parallel()
	for want, edit := range map[string]func(*daemon.Config){
		"needs --tls-cert":            func(c *daemon.Config) { c.TLSClientCerts = true },
		"only from --trusted-proxies": func(c *daemon.Config) { c.ClientCertHeader = "Client-Cert" },
		"pass both":                   func(c *daemon.Config) { c.UpstreamTLSCert = "cert.pem" },
		"--upstream-tls-cert: ":       func(c *daemon.Config) { c.UpstreamTLSCert, c.UpstreamTLSKey = "absent.pem", "absent.pem" },
	} {
		var cfg daemon.Config
		if err := kong.ApplyDefaults(&cfg); err != nil {
			t.Fatal(err)
		}
		cfg.DataDir, cfg.Listen, cfg.AdminListen, cfg.AdminToken = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0", daemontest.AdminToken
		edit(&cfg)
		if _, err := daemon.Open(t.Context(), cfg, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
