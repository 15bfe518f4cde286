package replicas

import (
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

const password = "hunter2 @/#?%"

func wantNoStart(t *testing.T, cfg daemon.Config, want string) {
	t.Helper()
	log := new(daemontest.Buffer)
	_, err := daemon.Open(t.Context(), cfg, slog.New(slog.NewTextHandler(log, nil)))
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error()+log.String(), "hunter2") {
		t.Errorf("got %v, want %q and no password; the log: %s", err, want, log)
	}
}

// loopbackCertificate writes the one that package httptest serves with.
func loopbackCertificate(t *testing.T) (certFile, keyFile string) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	must(t, err)
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	must(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return certFile, keyFile
}

func TestTLSAndPasswords(t *testing.T) {
	t.Parallel()
	cert, key := loopbackCertificate(t)
	secure := func(port string) []string {
		return []string{"--port", "0", "--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert, "--tls-auth-clients", "no", "--tls-replication", "yes"}
	}
	port, sentinelPort, encoded := redistest.FreePort(t), redistest.FreePort(t), strings.ReplaceAll(url.QueryEscape(password), "+", "%20")
	master := redistest.Start(t, append(secure(port), "--requirepass", password)...)
	master.Addr = "127.0.0.1:" + port
	redistest.StartSentinel(t, master, append(secure(sentinelPort), "--requirepass", "hunter2-sentinel", "--sentinel", "auth-pass", "main", password)...)

	direct := "rediss://:" + encoded + "@" + master.Addr + "/3?read_timeout=30s&dial_timeout=30s"
	c := daemontest.StartControlled(t, on(master), func(c *daemon.Config) { c.Redis, c.OutboundCAFile = direct, cert })
	alice := c.Agent(t, "alice")
	c.Want(alice, "get_issue", "{}", allowed)
	c.Config.Redis = "rediss://:hunter2-sentinel@127.0.0.1:" + sentinelPort + "/3?master_name=main&read_timeout=30s&dial_timeout=30s&password=" + encoded
	c.Restart()
	c.Want(alice, "get_issue", "{}", allowed)

	fails := func(want string, change edit) {
		t.Helper()
		cfg := c.Config
		cfg.Redis, cfg.DataDir = direct, t.TempDir()
		change(&cfg)
		wantNoStart(t, cfg, want)
	}
	fails("unknown authority", func(c *daemon.Config) { c.OutboundCAFile = "" })
	fails("WRONGPASS", func(c *daemon.Config) { c.Redis = strings.Replace(direct, "hunter2", "hunter22", 1) })
	fails("check --redis", func(c *daemon.Config) { c.Redis = strings.Replace(direct, "rediss", "redis", 1) })
	fails("needs MCPGATE_SECRET_KEY", func(c *daemon.Config) { c.SecretKey = "" })
	fails("correct MCPGATE_SECRET_KEY", func(c *daemon.Config) { c.SecretKey = sealed.Generate() })
	fails("--max-staleness", func(c *daemon.Config) { c.MaxStaleness = time.Hour })
	master.Kill()
	fails("that Redis runs", func(*daemon.Config) {})
	daemontest.Eventually(t, "the loss is logged", func() bool { return strings.Contains(c.Log.String(), "cannot follow the store") })
	c.WantNowhere("hunter2")
}
