package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

var buildDir string

func TestMain(m *testing.M) {
	playRole()
	var err error
	if buildDir, err = os.MkdirTemp("", "mcpgate-bench-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

var buildDaemon = sync.OnceValues(func() (string, error) {
	path := filepath.Join(buildDir, "mcpgate")
	if out, err := exec.Command("go", "-C", "../..", "build", "-ldflags=-w", "-o", path, "./daemon/cmd/mcpgate").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the daemon: %w\n%s", err, out)
	}
	return path, nil
})

// must ends the tests if what they set up fails.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// set changes a variable until the test ends.
func set[T any](t *testing.T, variable *T, value T) {
	old := *variable
	*variable = value
	t.Cleanup(func() { *variable = old })
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

// wantMatches ignores the padding of tables.
func wantMatches(t *testing.T, text string, patterns ...string) {
	t.Helper()
	text = regexp.MustCompile(` +`).ReplaceAllString(text, " ")
	for _, want := range patterns {
		if !regexp.MustCompile(want).MatchString(text) {
			t.Errorf("no match of %s in:\n%s", want, text)
		}
	}
}

// measuredRow matches a peer's row with every figure in it.
func measuredRow(peer string) string {
	return `\| ` + regexp.QuoteMeta(peer) + ` \| [1-9][\d.]+ µs \| [\d.]+ \| \d+ \| [\d.]+ ms \| [\d.]+ ms \| [1-9][\d.]+ MiB \|`
}

func quickly(args ...string) []string {
	return append([]string{"--rounds", "1", "--round", "100ms"}, args...)
}

func TestEveryScenarioRunsOnTheRealDaemon(t *testing.T) {
	smaller := slices.Clone(scenarios)
	smaller[slices.IndexFunc(smaller, func(s scenario) bool { return s.name == "large" })].experiment = largeResults{sizes: []int{1 << 20, 3 << 20}}
	set(t, &scenarios, smaller)

	var out, log strings.Builder
	if err := run(t.Context(), quickly("--daemon", must(buildDaemon()), "--streams", "40", "--soak", "1s", "--verbose"), &out, &log); err != nil {
		t.Fatal(err)
	}
	sections := map[string]string{}
	for _, section := range strings.Split(out.String(), "\n## ")[1:] {
		sections[section[:strings.IndexAny(section, ":\n")]] = section
	}
	for _, name := range []string{"small-1", "small-32", "session", "sse", "1mib", "list"} {
		wantMatches(t, sections[name], `\| direct \| \| \| [1-9]`, measuredRow(baselinePeer), measuredRow("nginx"), measuredRow(daemonPeer), `All [1-9]\d* calls through mcpgate`)
	}
	wantMatches(t, sections["list"], `exactly the 326 permitted tools`)
	wantMatches(t, sections["cedar"], measuredRow("mcpgate+cedar"), `forbids was refused`)
	wantMatches(t, sections["redis"], measuredRow("mcpgate+redis"), `Redis ran \d+ commands a second under load`)
	wantMatches(t, sections["streams"], `with 40 streams`, `\| reverseproxy \|.* KiB`, `\| mcpgate \|.* KiB`)
	wantMatches(t, sections["large"], `peak after 3 MiB`, `\| mcpgate \| JSON \| [1-9]`, `\| mcpgate \| event \| [1-9]`, `\| mcpgate \| event, id last \| [1-9]`)
	wantMatches(t, sections["soak"], `\| 1s \| [1-9]\d* \| [1-9]\d+ \| [1-9]`)
	wantMatches(t, sections["binary"], fmt.Sprintf("has %d bytes", must(os.Stat(must(buildDaemon()))).Size()))
	for _, g := range goals {
		verdict := "(met|MISSED)"
		if g == streamGoal || g == soakGoal {
			verdict = "too small a run"
		}
		wantMatches(t, sections["Targets"], regexp.QuoteMeta(g.measure)+` \| [-+]?\d.* \| `+verdict+` \|`)
	}

	pids := regexp.MustCompile(`(\S+) has pid (\d+)`).FindAllStringSubmatch(log.String(), -1)
	wantMatches(t, log.String(), `mcpgate has pid \d+`)
	for _, match := range pids {
		if _, err := (&target{pid: must(readPID(match[2]))}).usage(); err == nil {
			t.Errorf("%s is still running", match[1])
		}
	}
}

func TestCheckFailsOnAMiss(t *testing.T) {
	self := must(os.ReadFile(must(os.Executable())))
	heavy := filepath.Join(t.TempDir(), "heavy")
	if err := os.WriteFile(heavy, self, 0o700); err != nil {
		t.Fatal(err)
	}
	weigh := func(size int64, args ...string) (string, error) {
		if err := os.Truncate(heavy, size); err != nil {
			t.Fatal(err)
		}
		var out strings.Builder
		err := run(t.Context(), append(args, "--daemon", heavy, "--only", "binary"), &out, io.Discard)
		return out.String(), err
	}
	if out, err := weigh(34_999_999, "--check"); err != nil {
		t.Errorf("under the limit: %v\n%s", err, out)
	}
	out, err := weigh(35_000_000)
	if err != nil {
		t.Errorf("without --check: %v", err)
	}
	wantMatches(t, out, `under 35 MB \| MISSED`, `32 connections \| \| under 40 MiB \| not measured`)
	_, err = weigh(35_000_000, "--check")
	wantError(t, err, "missed 1 of its targets")
}

func TestSymbolsAreNoticed(t *testing.T) {
	dir := t.TempDir()
	source, binary := filepath.Join(dir, "main.go"), filepath.Join(dir, "program")
	if err := os.WriteFile(source, []byte("package main\n\nfunc main() {}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for flags, want := range map[string]bool{"": true, "-s -w": false} {
		must(exec.Command("go", "build", "-ldflags="+flags, "-o", binary, source).Output())
		if got, err := hasSymbols(binary); got != want || err != nil {
			t.Errorf("linked with %q: got %t, %v", flags, got, err)
		}
	}
}

func TestDaemonEnvReachesTheDaemon(t *testing.T) {
	err := run(t.Context(), quickly("--daemon", must(buildDaemon()), "--only", "1mib", "--peers", "mcpgate", "--daemon-env", "MCPGATE_MAX_REQUEST_SIZE=wrong"), io.Discard, io.Discard)
	wantError(t, err, "max-request-size")
}

func TestMistakesAreExplained(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	set(t, &programDirs, nil)
	const other, secret = "--upstream-listen 127.0.0.1:9100 --peer ", "s3cret"
	self := "--daemon " + must(os.Executable())
	for args, want := range map[string]string{
		"--only small":                            `no "small": choose from small-1, small-32`,
		"--peers envoy":                           `no "envoy": choose from direct,`,
		"small-1":                                 "use --only",
		"--rounds 0":                              "at least 1",
		"--streams 0":                             "at least 1",
		"--soak 1ms":                              "at least 1s",
		"--daemon-env " + secret:                  "takes NAME=VALUE",
		"--only soak":                             "like --soak 10m",
		"--only redis --peers direct":             "add mcpgate to --peers",
		"--only sse":                              "nginx is missing: run `make setup`",
		"--only binary":                           "name it with --daemon",
		self + " --only redis":                    "redis-server is missing: run `make setup`",
		"--only streams --streams 2000000000":     "lower --streams",
		"--peer a=http://127.0.0.1:9200":          "as with --upstream-listen",
		"--peer-pid a=1":                          "add --peer a=URL",
		other + "http://127.0.0.1/?key=" + secret: "takes NAME=VALUE",
		other + "a=127.0.0.1:9200":                "must be like http://",
		other + "nginx=http://127.0.0.1:9200":     "another name",
		other + "a=http://u:" + secret + "@[::1]": "--peer-headers",
		other + "a=http://[::1] --peer a=x":       "names a twice",
	} {
		err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard)
		if wantError(t, err, want); err != nil && strings.Contains(err.Error(), secret) {
			t.Errorf("%s: the error shows a secret: %v", args, err)
		}
	}
}

func TestGoals(t *testing.T) {
	for g, figures := range map[*goal][2]float64{
		cpuGoal: {1, 1.01}, redisCPUGoal: {1.1, 1.11}, redisTripGoal: {0.009, 0.01}, memoryGoal: {40<<20 - 1, 40 << 20},
		streamGoal: {64<<10 - 1, 64 << 10}, soakGoal: {0.05, 0.051}, largeGoal: {8<<20 - 1, 8 << 20}, binaryGoal: {35e6 - 1, 35e6},
	} {
		for want, figure := range figures {
			if missed := printVerdicts(io.Discard, []verdict{{goal: g, figure: figure}}); missed != want {
				t.Errorf("%s at %g: %d missed, want %d", g.measure, figure, missed, want)
			}
		}
	}
}

func TestRedisTrafficLeavesOutTheIdle(t *testing.T) {
	for commands, want := range map[int64]float64{90: 0, 100: 0, 1100: 1} {
		played := round{latencies: make([]time.Duration, 1000), elapsed: 2 * time.Second, redisCommands: commands}
		if _, got := redisTraffic([]round{played, played}, 50); got != want {
			t.Errorf("%d commands a round: got %g per call, want %g", commands, got, want)
		}
	}
}

func TestSoakGrowthLeavesOutTheWarmUp(t *testing.T) {
	for want, samples := range map[float64][]float64{
		0:   {10, 40, 41, 39, 40, 90, 40, 39, 41, 40},
		0.5: {10, 11, 12, 13, 14, 15, 16, 17, 18, 19},
	} {
		if got := soakGrowth(slices.Collect(slices.Chunk(samples, 1))); got != want {
			t.Errorf("%v: got %g, want %g", samples, got, want)
		}
	}
}

func TestQuantile(t *testing.T) {
	for q, want := range map[float64]float64{0: 1, 0.5: 2.5, 1: 10} {
		if got := quantile([]float64{10, 1, 3, 2}, q); got != want {
			t.Errorf("quantile %g: got %g, want %g", q, got, want)
		}
	}
}
