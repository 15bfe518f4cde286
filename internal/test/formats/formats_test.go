package formats

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/daemon/cli"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/redis"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

const (
	secretKey = "YSBrZXkgZm9yIGZpeHR1cmVzLCBhbmQgbm8gbW9yZS4="
	// authority is sent as the Host header, and never resolved.
	authority = "mcp.example.com"
)

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return data
}

func encode(t *testing.T, v any) []byte {
	t.Helper()
	data, err := json.Marshal(v, json.Deterministic(true), jsontext.WithIndent("  "))
	must(t, err)
	return append(data, '\n')
}

func withKey(c *daemon.Config) { c.SecretKey = secretKey }

func onRedis(server *redistest.Server) func(*daemon.Config) {
	return func(c *daemon.Config) {
		c.Redis, c.MaxStaleness = server.URL+"?read_timeout=30s&dial_timeout=30s", time.Minute
	}
}

// opened is the store of a daemon that has stopped.
type opened struct {
	store.Store
	key      *sealed.Key
	registry *registry.Registry
	sessions *session.Manager
}

func open(t *testing.T, cfg daemon.Config) (o opened) {
	var err error
	if cfg.Redis == "" {
		o.Store, err = bolt.Open(filepath.Join(cfg.DataDir, "mcpgate.db"))
	} else {
		client, bad := redis.Connect(cfg.Redis, nil)
		must(t, bad)
		t.Cleanup(func() { client.Close() })
		o.Store, err = redis.Open(t.Context(), client, cfg.MaxStaleness, quiet)
	}
	must(t, err)
	o.key, err = sealed.Parse(secretKey)
	must(t, err)
	o.registry, err = registry.Open(t.Context(), o.Store, o.key, quiet)
	must(t, err)
	o.sessions, err = session.Open(t.Context(), o.Store, o.key, quiet)
	must(t, err)
	return o
}

// contents is every object, with its secrets, and every session.
func (o opened) contents(t *testing.T) []byte {
	// These names are those in each fixture's contents.json.
	type entry struct {
		Object         model.Object
		Revision, Born uint64
	}
	objects := map[string]entry{}
	for e := range o.registry.Snapshot().All() {
		objects[e.Object.Ref().Path()] = entry{e.Object, e.Revision, e.CreateRevision}
	}
	return encode(t, map[string]any{"objects": objects, "sessions": o.sessions.List(func(*session.Session) bool { return true })})
}

func wantCall(t *testing.T, d *daemontest.Daemon, token, tool, want string) {
	t.Helper()
	page := daemontest.NewBrowser(t).With("Host", authority).With("Authorization", "Bearer "+token).
		With("Content-Type", "application/json").With("Accept", "application/json, text/event-stream").
		Do(http.MethodPost, d.GatewayURL+"/mcp", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"`+tool+`"}}`)
	if !strings.Contains(page.Body, `"`+want+`"`) {
		t.Errorf("%s: got %d %s, want %s", tool, page.Status, page.Body, want)
	}
}

// wantDecisions makes the same calls when a fixture is made and when it is opened.
func wantDecisions(t *testing.T, d *daemontest.Daemon, tokens map[string]string) {
	t.Helper()
	wantCall(t, d, tokens["alice"], "get_issue", "result")
	wantCall(t, d, tokens["alice"], "get_secret", "tool_denied")
	wantCall(t, d, tokens["alice"], "delete_repo", "tool_disabled")
	wantCall(t, d, tokens["alice"], "grant_access", "rule_denied")
	wantCall(t, d, tokens["alice"], "send_message", "outside_scope")
	wantCall(t, d, tokens["bob"], "get_issue", "session_revoked")
}

// amend changes a declared object, to lead it to one of this test's own servers.
func amend[T model.Object](t *testing.T, d *daemontest.Daemon, ref model.Ref, change func(T)) {
	t.Helper()
	declared, err := adminclient.Get[T](t.Context(), d.Admin, ref)
	must(t, err)
	change(declared.Object)
	d.Put(declared.Object)
}

// check compares a daemon's store with the fixture's contents, and then uses it.
// It returns the variables of main.tf that describe the daemon afterwards.
func check(t *testing.T, fixture string, d *daemontest.Daemon) map[string]string {
	d.Stop()
	o := open(t, d.Config)
	if got, want := o.contents(t), read(t, fixture, "contents.json"); !bytes.Equal(got, want) {
		t.Errorf("the store holds\n%s\nwant\n%s", got, want)
	}
	must(t, o.Close())
	d.Restart()

	up, idp := startUpstream(t), daemontest.StartIdP(t)
	amend(t, d, model.KindServer.Ref("acme", "tracker"), func(s *model.Server) {
		s.URL, s.Headers = up.URL, map[string]model.Secret{"Authorization": "Bearer fixture-upstream-secret"}
	})
	amend(t, d, model.KindIdentityProvider.Ref("acme", "corp"), func(p *model.IdentityProvider) { p.Issuer, p.ClientSecret = idp.Issuer, "fixture-client-secret" })
	var tokens map[string]string
	must(t, json.Unmarshal(read(t, fixture, "tokens.json"), &tokens))
	wantDecisions(t, d, tokens)
	up.WantReceived(t, 1)

	viewer, err := adminclient.New(adminclient.Config{Endpoint: d.AdminURL, Token: "fixture-api-key-0123456789abcdefghijklmnop"})
	must(t, err)
	if me, err := viewer.Whoami(t.Context()); err != nil || len(me.Roles) != 1 || me.Roles[0].Role != "viewer" {
		t.Errorf("the API key is %+v, %v", me, err)
	}
	amend(t, d, model.KindHost.Ref("acme"), func(h *model.Host) { h.URL = d.GatewayURL })
	daemontest.NewBrowser(t).Get(d.GatewayURL+"/signin").Submit("password", "fixture password of alice", "email", "alice@example.com").Want(http.StatusOK, "Sign out")
	return map[string]string{"gateway": d.GatewayURL, "upstream": up.URL, "issuer": idp.Issuer}
}

func startUpstream(t *testing.T) *daemontest.Scripted {
	up := daemontest.StartScripted(t)
	up.SetTools(daemontest.ControlledTools)
	return up
}

// workspace has the fixture's configuration, and the built provider pointed at a daemon.
func workspace(t *testing.T, fixture string, d *daemontest.Daemon, variables map[string]string) *rig.Workspace {
	r := rig.New(t.TempDir(), t.TempDir())
	_, err := rig.Output(exec.Command("go", "build", "-o", r.Bin, "../../../provider/cmd/terraform-provider-mcpgate"))
	must(t, err)
	r.Setenv("MCPGATE_ENDPOINT", d.AdminURL)
	r.Setenv("MCPGATE_ADMIN_TOKEN", daemontest.AdminToken)
	w, err := r.Workspace("policy")
	must(t, err)
	must(t, errors.Join(r.MirrorProvider(), w.CopyConfig(fixture), w.SetVariables(variables)))
	return w
}

func wantVerified(t *testing.T, dataDir string) {
	t.Helper()
	var out strings.Builder
	if cli.Run(t.Context(), "test", []string{"audit", "verify", "--data-dir", dataDir}, nil, &out, &out) != 0 {
		t.Errorf("the audit log does not verify: %s", &out)
	}
}

func eachFixture(t *testing.T, test func(t *testing.T, fixture string)) {
	t.Parallel()
	for format := 1; format <= store.Format; format++ {
		t.Run(strconv.Itoa(format), func(t *testing.T) { test(t, filepath.Join("testdata", strconv.Itoa(format))) })
	}
}

func onCopy(t *testing.T, fixture string) func(*daemon.Config) {
	return func(c *daemon.Config) { must(t, os.CopyFS(c.DataDir, os.DirFS(filepath.Join(fixture, "data")))) }
}

func TestTheDataDirectoryOpens(t *testing.T) {
	eachFixture(t, func(t *testing.T, fixture string) {
		wantVerified(t, filepath.Join(fixture, "data"))
		d := daemontest.Start(t, withKey, onCopy(t, fixture))
		if got, want := encode(t, d.Audit("")), read(t, fixture, "records.json"); !bytes.Equal(got, want) {
			t.Errorf("the audit log lists\n%s\nwant\n%s", got, want)
		}
		check(t, fixture, d)
		d.Stop()
		wantVerified(t, d.Config.DataDir)
	})
}

func TestTheRedisDumpOpens(t *testing.T) {
	eachFixture(t, func(t *testing.T, fixture string) {
		server := redistest.Start(t, "--appendonly", "no")
		must(t, os.WriteFile(filepath.Join(server.Dir, "dump.rdb"), read(t, fixture, "redis.rdb"), 0o600))
		server.Restart()
		check(t, fixture, daemontest.Start(t, withKey, onRedis(server)))
	})
}

func TestTheBackupIsRestored(t *testing.T) {
	eachFixture(t, func(t *testing.T, fixture string) {
		d := daemontest.Start(t, withKey)
		_, err := d.Admin.Restore(t.Context(), bytes.NewReader(read(t, fixture, "backup.jsonl")), false)
		must(t, err)
		check(t, fixture, d)
	})
}

func TestTheTerraformStatePlansNoChange(t *testing.T) {
	eachFixture(t, func(t *testing.T, fixture string) {
		d := daemontest.Start(t, withKey, onCopy(t, fixture))
		w := workspace(t, fixture, d, check(t, fixture, d))
		must(t, w.Write("terraform.tfstate", string(read(t, fixture, "terraform-state.json"))))
		_, err := w.Run(t.Context(), "init", "-input=false")
		must(t, err)
		_, err = w.Run(t.Context(), "plan", "-input=false", "-detailed-exitcode")
		must(t, err)
	})
}
