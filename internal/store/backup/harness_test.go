package backup_test

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/daemon/cli"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

const (
	allowed = daemontest.Allowed
	revoked = "session_revoked"
	send    = "send_message"
)

var secretKey = sealed.Generate()

type edit = func(*daemon.Config)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// on has a daemon use a Redis, with timeouts long enough for a busy machine.
func on(redis *redistest.Server) edit {
	return func(c *daemon.Config) {
		c.Redis, c.SecretKey, c.MaxStaleness = redis.URL+"?read_timeout=30s&dial_timeout=30s", secretKey, time.Minute
	}
}

// stores configures an empty store of each kind.
var stores = map[string]func(*testing.T) edit{
	"embedded": func(*testing.T) edit { return func(c *daemon.Config) { c.SecretKey = secretKey } },
	"redis":    func(t *testing.T) edit { return on(redistest.Start(t)) },
}

func onBothStores(t *testing.T, test func(t *testing.T, store edit)) {
	t.Parallel()
	for name, store := range stores {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, store(t))
		})
	}
}

// command runs mcpgate against a daemon, and returns its standard output. It must
// fail with this text or, if there is none, succeed.
func command(t *testing.T, d *daemontest.Daemon, stdin []byte, failure string, args ...string) []byte {
	t.Helper()
	var stdout, stderr bytes.Buffer
	code := cli.Run(t.Context(), "test", append(args, "--endpoint", d.AdminURL, "--admin-token", daemontest.AdminToken), bytes.NewReader(stdin), &stdout, &stderr)
	if (code == 0) != (failure == "") || !strings.Contains(stderr.String(), failure) {
		t.Fatalf("%s: exit %d with %q, want the failure %q", args, code, &stderr, failure)
	}
	return stdout.Bytes()
}

func startProtected(t *testing.T, edits ...edit) (*daemontest.Portal, *daemontest.Protected) {
	up := daemontest.StartProtected(t, daemontest.ProtectedOptions{Sample: daemontest.Plain})
	return daemontest.StartPortalFor(t, up.Upstream, append(edits, daemontest.AllowLoopback)...), up
}

// logIn takes a person through signing in, the server's own login and consent.
func logIn(p *daemontest.Portal, c daemontest.Client, person string) daemontest.Tokens {
	trust := c.Ask(p.SignIn(person)).Want(http.StatusOK, "needs your own login").Submit("action", "login").Submit("person", person)
	return c.Redeem(trust.Want(http.StatusOK, "get_issue").Allow("low")).Tokens()
}

var noLeak = &model.SequenceRule{Host: "acme", Name: "no-leak", After: []string{"*/get_secret"}, Then: []string{"*/send_*"}}

var noSending = model.Grant{DenyTools: []string{send}}
