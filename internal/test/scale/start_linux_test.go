package scale

import (
	"testing"
	"time"
)

// measureStart returns the figures of starting the daemon on n grants, by their units.
func measureStart(t testing.TB, backend string, n, rounds int) map[string][]float64 {
	s, figures := newSite(t, backend), map[string][]float64{}
	s.fill(spread.objects(n, s.upstream))
	for range rounds {
		began := time.Now()
		s.start()
		for unit, figure := range map[string]float64{
			"s": time.Since(began).Seconds(), "cpu-s": s.cpu().Seconds(), "peak-MiB": s.mebibytes("VmHWM"), "anon-MiB": s.mebibytes("RssAnon"),
		} {
			figures[unit] = append(figures[unit], figure)
		}
		stranger := spread.grantAt(0, n)
		stranger.Human = "stranger@example.com"
		if !s.allows(spread.grantAt(0, n)) || !s.allows(spread.grantAt(n-1, n)) || s.allows(stranger) {
			t.Fatal("the daemon is ready without the stored policy")
		}
		must(t, s.daemon.Stop())
	}
	return figures
}

func TestStart(t *testing.T) {
	for _, backend := range backends {
		t.Run(backend, func(t *testing.T) { measureStart(t, backend, 1500, 2) })
	}
}

// BenchmarkStart goes from running the program to the answer of /readyz, with
// 100,000 grants. The peak counts the pages of the store's file that were read.
func BenchmarkStart(b *testing.B) {
	for _, backend := range backends {
		b.Run(backend, func(b *testing.B) {
			for b.Loop() {
				for unit, figures := range measureStart(b, backend, 100000, 3) {
					b.ReportMetric(median(figures), unit)
				}
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
