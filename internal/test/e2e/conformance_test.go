package e2e

import (
	"encoding/json"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

const conformancePackage = "node_modules/@modelcontextprotocol/conformance/"

func TestConformance(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		revision  string
		stateless bool
		scored    int
		// unscored are scenarios that must pass although the suite does not count them.
		unscored []string
	}{
		{revision: "2025-11-25", scored: 30},
		{revision: "2026-07-28", stateless: true, scored: 37, unscored: []string{"http-header-validation", "http-custom-header-server-validation"}},
	} {
		t.Run(tc.revision, func(t *testing.T) {
			t.Parallel()
			scored := scoredScenarios(t, tc.revision)
			if len(scored) != tc.scored {
				t.Fatalf("the suite scores %d scenarios, want %d", len(scored), tc.scored)
			}
			g := startGateway(t)
			// The scenarios change the server, so each run has its own.
			direct := g.runConformance(g.startEverythingServer(tc.stateless), tc.revision)
			through := g.runConformance(g.frontWithToken(g.startEverythingServer(tc.stateless)), tc.revision)

			t.Run("scored", func(t *testing.T) { comparePasses(t, scored, direct, through) })
			if tc.unscored != nil {
				t.Run("header validation", func(t *testing.T) { comparePasses(t, tc.unscored, direct, through) })
			}
			if len(g.audit("--method", "tools/call", "--decision", "allow")) == 0 {
				t.Error("no call of the suite went through the gateway")
			}
		})
	}
}

// comparePasses requires that scenarios pass in both runs, with the same
// status for every check: a warning through the gateway alone is a difference.
func comparePasses(t *testing.T, scenarios []string, direct, through map[string]checks) {
	passedDirect, passedThrough := 0, 0
	for _, name := range scenarios {
		if direct[name].passed() {
			passedDirect++
		} else {
			t.Errorf("%s fails direct: %+v", name, direct[name])
		}
		if through[name].passed() {
			passedThrough++
		}
		if diff := cmp.Diff(direct[name].statuses(), through[name].statuses()); diff != "" {
			t.Errorf("%s differs (-direct +gateway):\n%s\n%+v", name, diff, through[name])
		}
	}
	t.Logf("direct %d/%d, through the gateway %d/%[2]d", passedDirect, len(scenarios), passedThrough)
}

// checks is the suite's report on one scenario.
type checks []struct{ ID, Status, ErrorMessage string }

// statuses lists the checks' results in a fixed order, without mere information.
func (cs checks) statuses() []string {
	set := map[string]bool{}
	for _, c := range cs {
		if c.Status != "INFO" {
			set[c.Status+" "+c.ID] = true
		}
	}
	return slices.Sorted(maps.Keys(set))
}

func (cs checks) passed() bool {
	count := map[string]int{}
	for _, c := range cs {
		count[c.Status]++
	}
	return count["SUCCESS"] > 0 && count["FAILURE"] == 0
}

// scoredScenarios reads the list of what a revision requires of a server.
func scoredScenarios(t *testing.T, revision string) (names []string) {
	text, err := os.ReadFile(nodeFile(t, conformancePackage+"requirements/"+revision+".yaml"))
	check(t, err)
	list := regexp.MustCompile(`(?m)^server:\n(?: .*\n)+`).Find(text)
	for _, item := range regexp.MustCompile(`(?m)^ +- (\S+)`).FindAllSubmatch(list, -1) {
		names = append(names, string(item[1]))
	}
	return names
}

// resultDir matches the directory in which the suite reports on a scenario.
var resultDir = regexp.MustCompile(`^server-(.+)-\d{4}-\d\d-\d\dT[\d-]+Z$`)

// runConformance runs the suite, and returns its reports by scenario.
func (w *world) runConformance(endpoint, revision string) map[string]checks {
	out := w.t.TempDir()
	_, runErr := rig.Output(w.Command(w.t.Context(), node(w.t), nodeFile(w.t, conformancePackage+"dist/index.js"),
		"server", "--url", endpoint, "--requirements", revision, "--output-dir", out))
	entries, err := os.ReadDir(out)
	check(w.t, err)
	if len(entries) == 0 { // otherwise the reports say more than the exit status
		w.t.Fatalf("the suite reported nothing: %v", runErr)
	}
	reports := map[string]checks{}
	for _, entry := range entries {
		text, err := os.ReadFile(filepath.Join(out, entry.Name(), "checks.json"))
		check(w.t, err)
		var report checks
		check(w.t, json.Unmarshal(text, &report))
		reports[resultDir.ReplaceAllString(entry.Name(), "$1")] = report
	}
	return reports
}

// startEverythingServer starts the Go SDK's conformance server, and returns its URL.
func (w *world) startEverythingServer(stateless bool) string {
	// It does not say which port it was given, so one is chosen for it.
	socket, err := net.Listen("tcp", rig.AnyPort)
	check(w.t, err)
	addr := socket.Addr().String()
	check(w.t, socket.Close())

	p := w.start(w.Command(w.t.Context(), w.Program("everything-server"), "-http="+addr, "-stateless="+strconv.FormatBool(stateless)))
	w.await(p, "listening at") // printed just before it listens
	for range 1000 {
		var conn net.Conn
		if conn, err = net.Dial("tcp", addr); err == nil {
			check(w.t, conn.Close())
			return "http://" + addr + "/mcp"
		}
		time.Sleep(10 * time.Millisecond)
	}
	w.t.Fatalf("everything-server does not listen: %v\n%s", err, p.Log())
	return ""
}

// frontWithToken puts the gateway before a server, and before the gateway a
// proxy that adds a token, which the suite cannot send. The proxy keeps Host and
// Origin, so its address is the host's url. It returns the URL to test.
func (g *gateway) frontWithToken(serverURL string) string {
	front := httptest.NewUnstartedServer(nil)
	origin := "http://" + front.Listener.Addr().String()
	g.apply("open", map[string]string{"gateway_url": origin, "server_url": serverURL})
	token := g.token("upstream", alice, "conformance", model.High)

	target, err := url.Parse(g.daemon.GatewayURL)
	check(g.t, err)
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Host = r.In.Host
		r.Out.Header.Set("Authorization", "Bearer "+token)
	}}
	front.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Otherwise a quick reply closes the request's body under the proxy, which then cuts the reply.
		_ = http.NewResponseController(w).EnableFullDuplex()
		proxy.ServeHTTP(w, r)
	})
	front.Start()
	g.t.Cleanup(front.Close)
	return origin + "/mcp"
}
