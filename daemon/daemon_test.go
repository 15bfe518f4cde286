package daemon_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func wantFailure(t *testing.T, cfg daemon.Config, want string) {
	t.Helper()
	if _, err := daemon.Open(t.Context(), cfg, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestStartUpFailuresNameTheRemedy(t *testing.T) {
	t.Parallel()
	d := daemontest.Start(t)
	for want, edit := range map[string]func(*daemon.Config){
		"in use by another daemon": func(c *daemon.Config) { c.DataDir = d.Config.DataDir },
		"pass another --listen":    func(c *daemon.Config) { c.Listen = d.Config.Listen },
		"pass both":                func(c *daemon.Config) { c.TLSCert = "cert.pem" },
		"TLS certificate":          func(c *daemon.Config) { c.AdminTLSCert, c.AdminTLSKey = "absent.pem", "absent.pem" },
		"32 bytes in base64":       func(c *daemon.Config) { c.SecretKey = "short" },
		"--max-depth":              func(c *daemon.Config) { c.MaxDepth = 0 },
		"--keep-alive":             func(c *daemon.Config) { c.KeepAlive = 0 },
	} {
		cfg := d.Config
		cfg.DataDir, cfg.Listen, cfg.AdminListen = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0"
		edit(&cfg)
		wantFailure(t, cfg, want)
	}
}

func TestAWrongOrMissingKeyLosesNothing(t *testing.T) {
	t.Parallel()
	d := daemontest.Start(t)
	host := &model.Host{Name: "acme", URL: d.GatewayURL}
	d.Put(host)
	d.Stop()
	path := filepath.Join(d.Config.DataDir, "secret-key")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("%v, %v", info, err)
	}
	wrong := d.Config
	wrong.SecretKey = sealed.Generate()
	wantFailure(t, wrong, "not the one that this store was encrypted with")

	key, _ := os.ReadFile(path)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	wantFailure(t, d.Config, "its key is missing")

	d.Config.SecretKey = string(key)
	d.Restart()
	if _, err := adminclient.Get[*model.Host](t.Context(), d.Admin, host.Ref()); err != nil {
		t.Error(err)
	}
}

// writeCertificate writes a self-signed certificate for 127.0.0.1, and returns a pool that trusts it.
func writeCertificate(t *testing.T, certFile, keyFile string) *x509.CertPool {
	t.Helper()
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	private, _ := x509.MarshalPKCS8PrivateKey(key)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	for path, data := range map[string][]byte{certFile: certPEM, keyFile: pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})} {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(certPEM)
	return pool
}

func TestTLSOnBothListenersAndRenewal(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cert, key, adminCert, adminKey := filepath.Join(dir, "1"), filepath.Join(dir, "2"), filepath.Join(dir, "3"), filepath.Join(dir, "4")
	roots := writeCertificate(t, cert, key)
	writeCertificate(t, adminCert, adminKey)
	d := daemontest.Start(t, func(c *daemon.Config) {
		c.TLSCert, c.TLSKey, c.AdminTLSCert, c.AdminTLSKey = cert, key, adminCert, adminKey
	})
	up := daemontest.StartUpstream(t, sample.Options{})
	d.Put(&model.Host{Name: "acme", URL: d.GatewayURL}, &model.Server{Host: "acme", Name: "git", URL: up.URL},
		&model.Grant{Host: "acme", Server: "git", Name: "g", Agent: "bot", MaxTrust: model.Low})
	token := oauth2.StaticTokenSource(&oauth2.Token{AccessToken: d.Token("acme", "git", "alice@example.com", "bot", model.Low)})

	call := func(roots *x509.CertPool) error {
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}
		defer transport.CloseIdleConnections()
		session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), &mcp.StreamableClientTransport{
			Endpoint: d.GatewayURL + "/mcp/git", HTTPClient: &http.Client{Transport: &oauth2.Transport{Source: token, Base: transport}},
		}, nil)
		if err != nil {
			return err
		}
		defer session.Close()
		_, err = session.CallTool(t.Context(), &mcp.CallToolParams{Name: "get_issue"})
		return err
	}
	if err := call(roots); err != nil || !strings.HasPrefix(d.GatewayURL, "https://") || !strings.HasPrefix(d.AdminURL, "https://") {
		t.Fatal(err, d.GatewayURL, d.AdminURL)
	}
	renewed := writeCertificate(t, cert, key)
	for deadline := time.Now().Add(time.Minute); call(renewed) != nil; time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the renewed certificate is not served")
		}
	}
	untrusting, _ := adminclient.New(adminclient.Config{Endpoint: d.AdminURL, Token: daemontest.AdminToken})
	if _, err := untrusting.Tools(t.Context(), "acme", "git"); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("without the CA: %v", err)
	}
}

func TestSize(t *testing.T) {
	for text, want := range map[string]daemon.Size{"4096": 4096, "16MiB": 16 << 20, "1GiB": 1 << 30, "2GiB": 0, "16MB": 0, "0": 0, "-1KiB": 0} {
		var got daemon.Size
		if err := got.UnmarshalText([]byte(text)); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s: %d, %v", text, got, err)
		}
	}
}
