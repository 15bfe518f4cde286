package mirror

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/verify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type cluster struct {
	t     *testing.T
	redis *redistest.Server
	key   *sealed.Key
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	key, err := sealed.Parse(sealed.Generate())
	must(t, err)
	return &cluster{t, redistest.Start(t), key}
}

type replica struct {
	*Mirror
	t   *testing.T
	dir string
}

func (c *cluster) start() *replica { return c.startIn(filepath.Join(c.t.TempDir(), "audit")) }

func (c *cluster) startIn(dir string) *replica {
	l, err := audit.Config{Dir: dir, FileBytes: 1 << 20}.Open()
	must(c.t, err)
	r := &replica{Start(l, c.redis.Client(), c.key, slog.New(slog.DiscardHandler)), c.t, dir}
	c.t.Cleanup(func() { r.vanish(); l.Close() })
	return r
}

// vanish stops the replica without a word.
func (r *replica) vanish() {
	r.stop()
	r.inbox.Close()
	r.running.Wait()
}

func (r *replica) shutDown() {
	must(r.t, r.audit.Close())
	must(r.t, r.Close())
}

func (r *replica) write(tools ...string) {
	for _, tool := range tools {
		must(r.t, r.audit.Write(&audit.Record{Event: audit.Call, Tool: tool}))
	}
}

func (r *replica) tools() (tools []string) {
	must(r.t, r.audit.Each(r.t.Context(), audit.Filter{}, func(rec *audit.Record) error {
		tools = append(tools, fmt.Sprintf("%.10s", rec.Tool))
		return nil
	}))
	slices.Reverse(tools)
	return tools
}

// await queries until the warnings hold some text or, given "", until there are none.
func (r *replica) await(text string) {
	r.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		warnings := strings.Join(r.CatchUp(r.t.Context(), audit.Filter{}), "\n")
		if text == warnings || text != "" && strings.Contains(warnings, text) {
			return
		} else if time.Now().After(deadline) {
			r.t.Fatalf("the warnings are %q, want %q", warnings, text)
		}
	}
}

// want holds that an answer with no warning is a complete one.
func (r *replica) want(tools ...string) {
	r.t.Helper()
	r.await("")
	if got := r.tools(); !slices.Equal(got, tools) {
		r.t.Fatalf("got %q, want %q", got, tools)
	}
}

func (r *replica) verify() (faults []verify.Fault, chains int) {
	keys, err := chain.ReadKeys(chain.Dir(r.dir).PublicKeys())
	must(r.t, err)
	reports, err := verify.Log(r.t.Context(), chain.Dir(r.dir), verify.Options{Keys: keys})
	must(r.t, err)
	for _, report := range reports {
		faults = append(faults, report.Faults...)
	}
	return faults, len(reports)
}

func TestRecordsOutliveTheirReplicaAndReachANewOne(t *testing.T) {
	c := newCluster(t)
	a, b := c.start(), c.start()
	a.write("a1")
	b.write("b1")
	a.write("a2")
	a.want("a1", "b1", "a2")
	b.want("a1", "b1", "a2")

	long := strings.Repeat("x", 600<<10)
	a.write(long, long, "a3")
	a.shutDown()
	must(t, os.RemoveAll(a.dir))
	all := []string{"a1", "b1", "a2", long[:10], long[:10], "a3"}
	b.want(all...)
	newcomer := c.start()
	newcomer.want(all...)
	if faults, chains := newcomer.verify(); len(faults) > 0 || chains != 3 {
		t.Errorf("%d chains: %+v", chains, faults)
	}

	client := c.redis.Client()
	keys, stored := client.Keys(t.Context(), "*").Val(), fmt.Sprint(client.HGetAll(t.Context(), entriesKey).Val())
	if !slices.Equal(keys, []string{entriesKey}) || len(stored) > 1000 || strings.Contains(stored, "extent") {
		t.Errorf("Redis holds %q: %q", keys, stored)
	}

	path := chain.Dir(newcomer.dir).Copy(a.audit.Replica()).Records(1)
	data, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, []byte(strings.Replace(string(data), `"a2"`, `"zz"`, 1)), 0o600))
	if faults, _ := newcomer.verify(); len(faults) != 1 || faults[0].Kind != verify.Edited || faults[0].File != path {
		t.Errorf("an edited copy: %+v", faults)
	}
}

func TestAQuerySaysWhoseRecordsMayBeMissing(t *testing.T) {
	c := newCluster(t)
	alone := c.start()
	alone.write("alone")
	alone.shutDown()
	b := c.start()
	b.await("replica " + alone.audit.Replica() + " may be missing: it was last seen")
	a := c.startIn(alone.dir)
	b.want("alone")

	a.vanish()
	a.write("last")
	b.await("it vanished")
	for _, f := range []audit.Filter{{Since: time.Now().Add(time.Hour)}, {Until: time.Now().Add(-time.Hour)}} {
		if warnings := b.Missing(f); warnings != nil {
			t.Errorf("%+v: %q", f, warnings)
		}
	}
	must(t, a.audit.Close())
	c.startIn(a.dir)
	b.want("alone", "last")
}

func TestMirroringOutlastsTheLossOfRedis(t *testing.T) {
	c := newCluster(t)
	a, b := c.start(), c.start()
	a.write("before")
	b.want("before")
	c.redis.Kill()
	a.write("during")
	b.await("may be missing")
	c.redis.Restart()
	b.want("before", "during")
}

func TestACopyKeepsWhatItsOriginalLost(t *testing.T) {
	c := newCluster(t)
	a, b := c.start(), c.start()
	a.write("kept")
	a.shutDown()
	backup := t.TempDir()
	must(t, os.CopyFS(backup, os.DirFS(filepath.Dir(a.dir))))
	a = c.startIn(a.dir)
	a.write("lost")
	b.want("kept", "lost")
	a.shutDown()

	a = c.startIn(filepath.Join(backup, "audit"))
	b.await("no longer what was copied")
	a.write("other", "story")
	b.await("they cannot be copied")
	if got := b.tools(); !slices.Equal(got, []string{"kept", "lost"}) {
		t.Errorf("got %q", got)
	}
}

func TestTwoDaemonsFromOneDataDirectoryAreNoticed(t *testing.T) {
	c := newCluster(t)
	a, clone := c.start(), t.TempDir()
	must(t, os.CopyFS(clone, os.DirFS(filepath.Dir(a.dir))))
	c.startIn(filepath.Join(clone, "audit"))
	a.await("two daemons have that id")
}

func TestAReplicaWithAnotherSecretKeyGetsNothing(t *testing.T) {
	c := newCluster(t)
	a := c.start()
	a.write("secret")
	c.key, _ = sealed.Parse(sealed.Generate())
	stranger := c.start()
	stranger.await("does not open with this secret key")
	reply := stranger.ask(t.Context(), a.audit.Replica(), message{Kind: fetch, Want: audit.Want{Replica: a.audit.Replica()}})
	if reply.err == nil || stranger.tools() != nil {
		t.Errorf("got %+v", reply)
	}
}
