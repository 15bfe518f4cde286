package replicas

import (
	"bytes"
	"net/http"
	"net/http/httputil"
	"strconv"
	"strings"
	"sync/atomic"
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
	allowed     = daemontest.Allowed
	unavailable = "store_unavailable"
	revoked     = "session_revoked"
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

// like configures a further replica of a daemon.
func like(d *daemontest.Daemon) edit {
	return func(c *daemon.Config) {
		own := *c
		*c = d.Config
		c.Listen, c.AdminListen, c.DataDir = own.Listen, own.AdminListen, own.DataDir
	}
}

const pinHeader = "X-Test-Replica"

// at sends an agent's requests to one replica: 0 is the gate's own.
func at(replica int, a daemontest.Agent) daemontest.Agent {
	return a.With(pinHeader, strconv.Itoa(replica))
}

// addReplica starts a second replica, and puts both behind a load balancer that
// sends each request to the other one.
func addReplica(t *testing.T, g *daemontest.Gate) *daemontest.Daemon {
	second := daemontest.Start(t, like(g.Daemon))
	addresses, turn := []string{g.Config.Listen, second.Config.Listen}, new(atomic.Int64)
	g.GatewayURL = daemontest.Serve(t, &httputil.ReverseProxy{
		Transport: &http.Transport{DisableKeepAlives: true},
		Rewrite: func(r *httputil.ProxyRequest) {
			replica, err := strconv.Atoi(r.In.Header.Get(pinHeader))
			if err != nil {
				replica = int(turn.Add(1) % 2)
			}
			r.Out.URL.Scheme, r.Out.URL.Host = "http", addresses[replica]
		},
	})
	g.SetHost(model.Host{})
	return second
}

// pair is two replicas. The methods of the gate write through the first.
type pair struct {
	*daemontest.Controlled
	t      *testing.T
	second *daemontest.Daemon
	redis  *redistest.Server
}

func startPair(t *testing.T, edits ...edit) *pair {
	t.Parallel()
	return pairOn(t, redistest.Start(t), edits...)
}

func pairOn(t *testing.T, redis *redistest.Server, edits ...edit) *pair {
	c := daemontest.StartControlled(t, append([]edit{on(redis)}, edits...)...)
	return &pair{c, t, addReplica(t, c.Gate), redis}
}

// catchUp has replicas take in what others have written, as any admin request does.
func catchUp(t *testing.T, replicas ...*daemontest.Daemon) {
	t.Helper()
	for _, d := range replicas {
		_, err := d.Admin.Whoami(t.Context())
		must(t, err)
	}
}

func (p *pair) sync() {
	p.t.Helper()
	catchUp(p.t, p.Daemon, p.second)
}

func (p *pair) wantOnBoth(a daemontest.Agent, tool, outcome string) {
	p.t.Helper()
	p.Want(at(0, a), tool, "{}", outcome)
	p.Want(at(1, a), tool, "{}", outcome)
}

// await repeats a call until it has an outcome.
func (p *pair) await(a daemontest.Agent, tool, outcome string) {
	p.t.Helper()
	daemontest.Eventually(p.t, tool+" is "+outcome, func() bool { return a.Call(tool).Outcome() == outcome })
	p.Up.Take()
}

func readiness(t *testing.T, d *daemontest.Daemon) int {
	return daemontest.NewBrowser(t).Get(d.AdminURL + "/readyz").Status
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
