package scale

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// blocks declares n resources, with a grant's values in place of the %s of body.
// They are not one for_each, which Terraform evaluates again for every instance:
// that cost would be on both sides, and hide their difference.
func blocks(resource, body string, n int) string {
	var text strings.Builder
	for i := range n {
		values := fmt.Sprintf(`
  host        = "acme"
  server      = "s0"
  name        = "grant-%d"
  human       = %q
  max_trust   = "medium"
  allow_tools = ["get_*", "list_*"]
`, i, person(i))
		fmt.Fprintf(&text, "resource %q \"r%d\" {%s}\n", resource, i, fmt.Sprintf(body, values))
	}
	return text.String()
}

const requirement = `
terraform {
  required_providers {
    mcpgate = { source = "mcpgate/mcpgate" }
  }
}
`

// cost is that of one run of Terraform. cpu counts the provider and the daemon too.
type cost struct{ wall, cpu time.Duration }

// measureTerraform creates n instances of a resource, and then refreshes them in a plan.
func measureTerraform(t testing.TB, resource string, n int) (apply, refresh cost) {
	s := newSite(t, "bolt")
	s.fill([]model.Object{
		&model.Host{Name: "acme", URL: "https://acme.example.com"},
		&model.Server{Host: "acme", Name: "s0", URL: s.upstream, Classification: model.Cautious},
	})
	s.start()
	last := &model.Grant{Host: "acme", Server: "s0", Human: person(n - 1)}
	if s.allows(last) {
		t.Fatal("a grant is in force before the apply")
	}
	must(t, s.MirrorProvider())
	w, err := s.Workspace("config")
	must(t, err)
	config, grants := requirement+blocks(resource, "%s", n), n
	if resource == "terraform_data" {
		config, grants = blocks(resource, "\ninput = {%s}\n", n), 0
	}
	must(t, w.Write("main.tf", config))
	_, err = w.Run(t.Context(), "init", "-input=false")
	must(t, err)

	run := func(eachPrints string, subcommand string, args ...string) cost {
		began, spent := time.Now(), s.cpu()+childrenTime(t)
		out, err := w.Run(t.Context(), subcommand, append(args, "-input=false")...)
		c := cost{time.Since(began), s.cpu() + childrenTime(t) - spent}
		if must(t, err); strings.Count(out, eachPrints) != n {
			t.Fatalf("%s did not print %q %d times:\n%.2000s", subcommand, eachPrints, n, out)
		}
		return c
	}
	apply, refresh = run("Creation complete", "apply", "-auto-approve"), run("Refreshing state", "plan", "-detailed-exitcode")

	live, err := s.client.Policy(t.Context(), adminclient.PolicyQuery{})
	must(t, err)
	if live.Revision() != uint64(2+grants) || s.allows(last) != (grants > 0) {
		t.Fatalf("the daemon has had %d writes, want %d, or does not enforce them", live.Revision(), 2+grants)
	}
	must(t, s.daemon.Stop())
	return apply, refresh
}

// childrenTime is the CPU time of the programs that have ended, and of those that they ran.
func childrenTime(t testing.TB) time.Duration {
	var usage syscall.Rusage
	must(t, syscall.Getrusage(syscall.RUSAGE_CHILDREN, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func TestTerraform(t *testing.T) {
	measureTerraform(t, "terraform_data", 10)
	measureTerraform(t, "mcpgate_grant", 10)
}

// BenchmarkTerraform compares mcpgate_grant with terraform_data, which needs no
// provider and calls nothing. Times are for one instance.
func BenchmarkTerraform(b *testing.B) {
	for _, n := range []int{200, 2000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				dataApply, dataRefresh := measureTerraform(b, "terraform_data", n)
				apply, refresh := measureTerraform(b, "mcpgate_grant", n)
				for name, sides := range map[string][2]time.Duration{
					"apply": {apply.wall, dataApply.wall}, "apply-cpu": {apply.cpu, dataApply.cpu},
					"refresh": {refresh.wall, dataRefresh.wall}, "refresh-cpu": {refresh.cpu, dataRefresh.cpu},
				} {
					b.ReportMetric(sides[0].Seconds()*1000/float64(n), name+"-ms")
					b.ReportMetric(float64(sides[0])/float64(sides[1]), name+"-ratio")
				}
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
