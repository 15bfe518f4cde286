package scale

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/redis"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

var (
	prebuilt = flag.String("bin", "", "measure the programs in this absolute `directory`, and build none")
	binDir   string
	backends = []string{"bolt", "redis"}
)

func TestMain(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "mcpgate-scale-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

var build = sync.OnceValue(func() (err error) {
	if *prebuilt == "" {
		_, err = rig.Output(exec.Command("go", "build", "-o", binDir, "../../../daemon/cmd/mcpgate", "../../../provider/cmd/terraform-provider-mcpgate"))
	}
	return err
})

// site is a store, the real daemon on it, and an MCP server.
type site struct {
	*rig.Rig
	t        testing.TB
	upstream string
	daemon   *rig.Daemon
	client   *adminclient.Client
}

func newSite(t testing.TB, backend string) *site {
	must(t, build())
	upstream := httptest.NewServer(sample.New(sample.Options{Stateless: true, JSON: true}))
	t.Cleanup(upstream.Close)
	s := &site{Rig: rig.New(cmp.Or(*prebuilt, binDir), t.TempDir()), t: t, upstream: upstream.URL}
	s.Setenv("MCPGATE_SECRET_KEY", sealed.Generate())
	s.Setenv("MCPGATE_ADMIN_TOKEN", sealed.Generate())
	if backend == "redis" {
		s.Setenv("MCPGATE_REDIS", redistest.Start(t).URL)
	}
	return s
}

// start runs the daemon until the test ends, and returns once it is ready.
func (s *site) start() {
	daemon, err := s.StartDaemon(s.t.Context(), rig.AnyPort, rig.AnyPort)
	must(s.t, err)
	s.t.Cleanup(func() { must(s.t, daemon.Stop()) })
	resp, err := http.Get(daemon.AdminURL + "/readyz")
	must(s.t, err)
	if resp.Body.Close(); resp.StatusCode != http.StatusOK {
		s.t.Fatalf("/readyz answers %s", resp.Status)
	}
	s.daemon = daemon
	s.client, err = adminclient.New(adminclient.Config{Endpoint: daemon.AdminURL, Token: s.Getenv("MCPGATE_ADMIN_TOKEN")})
	must(s.t, err)
}

// allows asks the daemon whether a grant's holder may call get_issue.
func (s *site) allows(g *model.Grant) bool {
	human, agent := holder(g)
	d, err := s.client.Decide(s.t.Context(), g.Host, g.Server, adminapi.DecisionRequest{Human: human, Agent: agent, Tool: "get_issue"})
	must(s.t, err)
	return d.Allowed
}

// fill stores what the registry would for each object, in a few transactions.
func (s *site) fill(objects []model.Object) {
	ctx, log := s.t.Context(), slog.New(slog.DiscardHandler)
	key, err := sealed.Parse(s.Getenv("MCPGATE_SECRET_KEY"))
	must(s.t, err)
	held := &recorder{all: map[string]store.Entry{}}
	r, err := registry.Open(ctx, held, key, log)
	must(s.t, err)
	for _, obj := range objects {
		_, err := r.Put(ctx, obj, registry.Write{Create: true, Key: sealed.Generate()[:26]})
		must(s.t, err)
	}

	var st store.Store
	if url := s.Getenv("MCPGATE_REDIS"); url != "" {
		client, err := redis.Connect(url, nil)
		must(s.t, err)
		defer client.Close()
		st, err = redis.Open(ctx, client, time.Minute, log)
		must(s.t, err)
	} else {
		must(s.t, os.MkdirAll(s.DataDir(), 0o700))
		st, err = bolt.Open(filepath.Join(s.DataDir(), "mcpgate.db"))
		must(s.t, err)
	}
	defer st.Close()
	for entries := range slices.Chunk(store.Sorted(held.all), 5000) {
		must(s.t, st.Update(ctx, func(tx store.Tx) (err error) {
			for _, e := range entries {
				err = cmp.Or(err, tx.Put(e.Key, e.Value, e.Expires))
			}
			return err
		}))
	}
}

// recorder is as much of a store as creating objects needs. It keeps their records in memory.
type recorder struct {
	store.Store
	store.Tx
	follower     store.Follower
	all, written map[string]store.Entry
}

func (r *recorder) Follow(_ context.Context, f store.Follower) error {
	r.follower = f
	return nil
}

func (*recorder) Lock(ctx context.Context, _ string) (context.Context, func(), error) {
	return ctx, func() {}, nil
}

func (r *recorder) Update(_ context.Context, fn func(store.Tx) error) error {
	r.written = map[string]store.Entry{}
	if err := fn(r); err != nil {
		return err
	}
	return r.follower.Tell(store.Sorted(r.written))
}

func (r *recorder) Put(key string, value []byte, expires time.Time) error {
	e := store.Entry{Key: key, Value: value, Expires: expires}
	r.all[key], r.written[key] = e, e
	return nil
}

// cpu is the time that the daemon's threads have run so far.
func (s *site) cpu() (total time.Duration) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", s.daemon.PID()))
	must(s.t, err)
	for _, path := range threads {
		total += time.Duration(s.number(path, ""))
	}
	if total == 0 {
		s.t.Fatal("this kernel keeps no schedstat, so CPU time cannot be measured")
	}
	return total
}

// mebibytes reads a line of the daemon's status, such as VmHWM.
func (s *site) mebibytes(name string) float64 {
	return s.number(fmt.Sprintf("/proc/%d/status", s.daemon.PID()), name+":") / 1024
}

// number reads what follows a label in a file.
func (s *site) number(path, label string) float64 {
	text, err := os.ReadFile(path)
	must(s.t, err)
	_, rest, found := strings.Cut(string(text), label)
	if !found {
		s.t.Fatalf("%s has no %s", path, label)
	}
	n, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	must(s.t, err)
	return n
}
