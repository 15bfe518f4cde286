// Package daemontest runs the real daemon inside a test, in front of real MCP
// servers on loopback.
package daemontest

import (
	"context"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/alecthomas/kong"
	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// AdminToken is the admin token of every test daemon.
const AdminToken = "admin-token-for-tests"

// Daemon is a running daemon. It stops when the test ends.
type Daemon struct {
	GatewayURL, AdminURL string
	Config               daemon.Config
	Admin                *adminclient.Client
	// Log holds what the daemon has logged.
	Log *Buffer

	t    testing.TB
	stop func()
}

// Start starts a daemon with the default configuration, as changed by edits,
// on free ports and an empty data directory.
func Start(t testing.TB, edits ...func(*daemon.Config)) *Daemon {
	t.Helper()
	d := &Daemon{t: t, Log: new(Buffer)}
	if err := kong.ApplyDefaults(&d.Config); err != nil {
		t.Fatal(err)
	}
	d.Config.Listen, d.Config.AdminListen = "127.0.0.1:0", "127.0.0.1:0"
	d.Config.DataDir, d.Config.AdminToken = t.TempDir(), AdminToken
	for _, edit := range edits {
		edit(&d.Config)
	}
	d.run()
	t.Cleanup(func() {
		d.Stop()
		if t.Failed() {
			t.Logf("the daemon's log:\n%.20000s", d.Log)
		}
	})
	return d
}

func (d *Daemon) run() {
	d.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	running, err := daemon.Open(ctx, d.Config, slog.New(slog.NewTextHandler(d.Log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	if err != nil {
		cancel()
		d.t.Fatal(err)
	}
	done := make(chan error, 1)
	go func() { done <- running.Run(ctx) }()
	d.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			d.t.Errorf("the daemon stopped with: %v", err)
		}
	})
	d.GatewayURL, d.AdminURL = running.GatewayURL(), running.AdminURL()
	ownSite(d.t, d.GatewayURL)
	d.Config.Listen, d.Config.AdminListen = authority(d.GatewayURL), authority(d.AdminURL)
	d.Admin, err = adminclient.New(adminclient.Config{Endpoint: d.AdminURL, Token: AdminToken, CAFile: d.Config.AdminTLSCert})
	if err != nil {
		d.t.Fatal(err)
	}
}

func authority(rawURL string) string {
	u, _ := url.Parse(rawURL)
	return u.Host
}

// Stop shuts the daemon down and waits for it.
func (d *Daemon) Stop() { d.stop() }

// Restart stops the daemon and starts it again, on the same ports and data.
func (d *Daemon) Restart() {
	d.t.Helper()
	d.Stop()
	d.run()
}

// Put creates or replaces objects, in order, and returns the warnings.
func (d *Daemon) Put(objects ...model.Object) (warnings []model.Problem) {
	d.t.Helper()
	for _, obj := range objects {
		got, err := d.Admin.Replace(context.Background(), obj)
		if err != nil {
			d.t.Fatalf("writing %s: %v", obj.Ref(), err)
		}
		warnings = append(warnings, got...)
	}
	return warnings
}

// Delete deletes an object.
func (d *Daemon) Delete(ref model.Ref) {
	d.t.Helper()
	if err := d.Admin.Delete(context.Background(), ref, "*"); err != nil {
		d.t.Fatalf("deleting %s: %v", ref, err)
	}
}

// Token issues a token.
func (d *Daemon) Token(host, server, human, agent string, trust model.Trust) string {
	d.t.Helper()
	token, err := d.Admin.IssueToken(context.Background(), adminapi.TokenRequest{Host: host, Server: server, Human: human, Agent: agent, Trust: trust})
	if err != nil {
		d.t.Fatalf("issuing a token: %v", err)
	}
	return string(token.Token)
}

// Audit returns the audit records that match a query, such as "tool=get_issue".
func (d *Daemon) Audit(query string) []audit.Record {
	d.t.Helper()
	values, _ := url.ParseQuery(query + "&limit=100000")
	page, err := d.Admin.Audit(context.Background(), values)
	if err != nil {
		d.t.Fatalf("reading the audit log: %v", err)
	}
	records := make([]audit.Record, len(page.Items))
	for i, line := range page.Items {
		if err := json.Unmarshal(line, &records[i]); err != nil {
			d.t.Fatalf("reading the audit log: %v", err)
		}
	}
	return records
}

// WantNowhere fails the test if a secret can be read in the log or the data directory.
func (d *Daemon) WantNowhere(secrets ...string) {
	d.t.Helper()
	texts := map[string]string{"the log": d.Log.String()}
	err := filepath.WalkDir(d.Config.DataDir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		texts[path] = string(data)
		return err
	})
	if err != nil {
		d.t.Fatal(err)
	}
	for place, text := range texts {
		for _, secret := range secrets {
			if strings.Contains(text, secret) {
				d.t.Errorf("%s holds %q", place, secret)
			}
		}
	}
}

// Buffer is a text buffer that is safe for concurrent use.
type Buffer struct {
	mu   sync.Mutex
	text []byte
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.text = append(b.text, p...)
	return len(p), nil
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return string(b.text)
}
