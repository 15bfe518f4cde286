package scale

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var writeCases = []struct {
	backend string
	shape
}{{"bolt", people}, {"bolt", spread}, {"bolt", oneTeam}, {"redis", people}}

// writer changes a policy of n grants, which has an invariant that every write is held to.
type writer struct {
	*site
	shape
	n, added int
	// The figures of each round, for one write.
	wall, cpuTime []float64
}

func newWriter(t testing.TB, backend string, s shape, n int) *writer {
	w := &writer{site: newSite(t, backend), shape: s, n: n}
	w.fill(append(s.objects(n, w.upstream), &model.Invariant{Host: "acme", Name: "nothing-destructive", Effects: []model.Effect{model.Destructive}}))
	w.start()
	g := w.newGrant() // asking about it makes the server's tools known
	if w.allows(g) {
		t.Fatal("a grant is in force before it is written")
	}
	g.MaxTrust, g.AllowTools = model.High, nil
	if _, err := adminclient.Create(t.Context(), w.client, g); !adminapi.Is(err, adminapi.InvariantViolated) {
		t.Fatalf("a grant that breaks the invariant: %v", err)
	}
	return w
}

// newGrant is like the policy's own, on its first server, for a subject that has none.
func (w *writer) newGrant() *model.Grant {
	w.added++
	g := w.grantAt(w.n+w.added%80, w.n)
	if g.Server, g.Name = "s0", fmt.Sprint("added-", w.added); g.Human != "" {
		g.Human = fmt.Sprintf("added-%d@example.com", w.added)
	}
	return g
}

// round creates, updates and deletes some grants, one write after another.
func (w *writer) round(grants int) {
	ctx := w.t.Context()
	var batch []*model.Grant
	var wall, cpu time.Duration
	for range grants {
		batch = append(batch, w.newGrant())
	}
	for _, step := range []struct {
		action string
		write  func(g *model.Grant) error
		allows bool
	}{
		{"create", func(g *model.Grant) error { _, err := adminclient.Create(ctx, w.client, g); return err }, true},
		{"update", func(g *model.Grant) error {
			g.AllowTools = []string{"list_*"}
			_, err := adminclient.Update(ctx, w.client, g, "*")
			return err
		}, false},
		{"delete", func(g *model.Grant) error { return w.client.Delete(ctx, g.Ref(), "*") }, false},
	} {
		since, spent := time.Now(), w.cpu()
		for _, g := range batch {
			must(w.t, step.write(g))
		}
		wall, cpu = wall+time.Since(since), cpu+w.cpu()-spent
		page, err := w.client.Audit(ctx, url.Values{"method": {"grant." + step.action}, "decision": {"allow"}, "limit": {"100000"}})
		must(w.t, err)
		if want := (len(w.wall) + 1) * grants; len(page.Items) != want || w.allows(batch[0]) != step.allows {
			w.t.Fatalf("%s: %d audit records, want %d; the grant should allow: %t", step.action, len(page.Items), want, step.allows)
		}
	}
	writes := float64(3 * grants)
	w.wall, w.cpuTime = append(w.wall, float64(wall.Microseconds())/writes), append(w.cpuTime, float64(cpu.Microseconds())/writes)
}

// cpuOf is the daemon's time, in milliseconds, for one write.
func (w *writer) cpuOf(obj model.Object) float64 {
	spent := w.cpu()
	_, err := w.client.Replace(w.t.Context(), obj)
	must(w.t, err)
	return (w.cpu() - spent).Seconds() * 1000
}

func TestAdminWrite(t *testing.T) {
	for _, c := range writeCases {
		t.Run(c.backend+"/"+c.name, func(t *testing.T) {
			w := newWriter(t, c.backend, c.shape, 100)
			w.round(10)
			w.round(10)
		})
	}
}

// BenchmarkAdminWrite compares 100,000 grants with 1,000, through the admin API
// of the real daemon. The CPU time is the daemon's.
func BenchmarkAdminWrite(b *testing.B) {
	const rounds, grants = 5, 50
	for _, c := range writeCases {
		b.Run(c.backend+"/"+c.name, func(b *testing.B) {
			small, large := newWriter(b, c.backend, c.shape, 1000), newWriter(b, c.backend, c.shape, 100000)
			for b.Loop() {
				for range rounds {
					small.round(grants)
					large.round(grants)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(small.wall), "µs@1k")
			b.ReportMetric(median(large.wall), "µs@100k")
			b.ReportMetric(median(large.wall)/median(small.wall), "ratio")
			b.ReportMetric(median(small.cpuTime), "cpu-µs@1k")
			b.ReportMetric(median(large.cpuTime), "cpu-µs@100k")
			b.ReportMetric(median(large.cpuTime)/median(small.cpuTime), "cpu-ratio")
			if c.name == people.name {
				// An override of a tool that an invariant covers takes a search of all the server's grants.
				for tool, unit := range map[string]string{"get_issue": "override-cpu-ms@100k", "delete_repo": "covered-override-cpu-ms@100k"} {
					b.ReportMetric(large.cpuOf(&model.ToolOverride{Host: "acme", Server: "s0", Tool: tool, Trust: model.High}), unit)
				}
			}
		})
	}
}
