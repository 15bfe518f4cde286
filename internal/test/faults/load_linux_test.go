package faults

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	// Outcomes, besides the reasons of refusals.
	allowed  = daemontest.Allowed
	noAnswer = "no answer"
	written  = "written"
	// pace is each worker's pause between requests, which bounds the load.
	pace = 10 * time.Millisecond
)

// load is callers, some of whom policy refuses, and an administrator who
// keeps writing, on every replica.
type load struct {
	*site
	stop func()

	mu           sync.Mutex
	counts       map[tally]int
	permitted    map[string]bool // by trace id
	acknowledged []model.Ref
}

type tally struct {
	replica int
	outcome string
}

func (s *site) startLoad() *load {
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	l := &load{site: s, counts: map[tally]int{}, permitted: map[string]bool{}, stop: func() { cancel(); workers.Wait() }}
	s.t.Cleanup(l.stop)
	for i, r := range s.replicas {
		repeat := func(pause time.Duration, request func(n int) string) {
			workers.Go(func() {
				for n := 0; ctx.Err() == nil; n++ {
					l.note(i, request(n))
					time.Sleep(pause)
				}
			})
		}
		repeat(pace, func(int) string { return l.call(r, s.alice, "get_issue", true) })
		repeat(pace, func(int) string { return l.call(r, s.alice, "create_issue", true) })
		repeat(pace, func(n int) string {
			forbidden := [][2]string{{s.alice, "delete_repo"}, {s.bob, "get_issue"}, {s.carol, "get_issue"}}[n%3]
			return l.call(r, forbidden[0], forbidden[1], false)
		})
		repeat(3*pace, func(n int) string { return l.write(r, fmt.Sprintf("team-%d-%d", i, n)) })
	}
	l.awaitService()
	return l
}

var (
	client   = &http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	reasonIn = regexp.MustCompile(`"(?:reason|error)":"([a-z_]+)"`)
)

func send(method, address, token, body string, header http.Header) (status int, answer string) {
	req, _ := http.NewRequestWithContext(context.Background(), method, address, strings.NewReader(body))
	req.Header = header
	header.Set("Authorization", "Bearer "+token)
	header.Set("Content-Type", "application/json")
	req.Host = cmp.Or(header.Get("Host"), req.Host)
	resp, err := client.Do(req)
	if err != nil {
		return 0, ""
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		return 0, ""
	}
	return resp.StatusCode, string(text)
}

// call gives each call a trace id, by which it is found upstream and in the audit log.
func (l *load) call(r *replica, token, tool string, permitted bool) string {
	trace := fmt.Sprintf("%x", rand.Text()[:16])
	l.mu.Lock()
	l.permitted[trace] = permitted
	l.mu.Unlock()
	status, answer := send(http.MethodPost, "http://"+r.listen+"/mcp", token, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"`+tool+`"}}`,
		http.Header{"Host": {authority}, "Accept": {"application/json, text/event-stream"}, "Traceparent": {"00-" + trace + "-00f067aa0ba902b7-01"}})
	switch reason := reasonIn.FindStringSubmatch(answer); {
	case status == 0:
		return noAnswer
	case reason != nil:
		return reason[1]
	case status != http.StatusOK || !strings.Contains(answer, `"result"`):
		return fmt.Sprint("HTTP ", status)
	case !permitted:
		l.t.Errorf("a forbidden call of %s was answered: %s", tool, answer)
	}
	return allowed
}

// write makes one attempt, where the admin client would go on to the next daemon.
func (l *load) write(r *replica, name string) string {
	ref := model.KindTeam.Ref("acme", name)
	status, _ := send(http.MethodPut, "http://"+r.adminListen+"/v1"+ref.Path(), daemontest.AdminToken, `{"host":"acme","name":"`+name+`"}`, http.Header{"If-None-Match": {"*"}})
	if status/100 != 2 {
		return fmt.Sprint("admin ", status)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = append(l.acknowledged, ref)
	return written
}

func (l *load) note(replica int, outcome string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts[tally{replica, outcome}]++
	return outcome
}

func (l *load) count(replica int, outcome string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts[tally{replica, outcome}]
}

// await waits until every replica has had each outcome three more times.
func (l *load) await(outcomes ...string) {
	l.t.Helper()
	awaited := map[tally]int{}
	for i := range l.replicas {
		for _, outcome := range outcomes {
			awaited[tally{i, outcome}] = l.count(i, outcome) + 3
		}
	}
	for what, n := range awaited {
		daemontest.Eventually(l.t, fmt.Sprintf("replica %d answers %s", what.replica, what.outcome), func() bool { return l.count(what.replica, what.outcome) >= n })
	}
}

// awaitService waits until every replica allows, refuses and writes.
func (l *load) awaitService() {
	l.t.Helper()
	l.await(allowed, written, "tool_denied", "no_grant", "session_revoked")
}

// withdrawAccess shows that every replica, after the fault, takes in a deny that another has written.
func (l *load) withdrawAccess() {
	l.t.Helper()
	erin := grant("erin")
	l.put(erin)
	token := l.token("erin")
	everywhere := func(outcome string) {
		for i, r := range l.replicas {
			daemontest.Eventually(l.t, "erin's call is "+outcome, func() bool { return l.note(i, l.call(r, token, "get_issue", true)) == outcome })
		}
	}
	everywhere(allowed)
	erin.DenyTools = []string{"get_*"}
	l.put(erin)
	everywhere("tool_denied")
	for _, r := range l.replicas {
		l.call(r, token, "get_issue", false)
	}
}

// finish ends the load, and checks what must hold through any fault. It returns
// how many calls reached the server.
func (l *load) finish() int {
	l.t.Helper()
	l.awaitService()
	l.withdrawAccess()
	l.stop()
	l.t.Logf("outcomes: %v", l.counts)
	for _, r := range l.replicas {
		live, err := r.admin.Policy(l.t.Context(), adminclient.PolicyQuery{})
		must(l.t, err)
		for _, ref := range l.acknowledged {
			if live.Get(ref) == nil {
				l.t.Errorf("%s was acknowledged, and is lost", ref)
			}
		}
	}

	var traces []string
	for _, x := range l.up.Take() {
		_, rest, _ := strings.Cut(x.R.Header.Get("Traceparent"), "-")
		trace, _, _ := strings.Cut(rest, "-")
		if traces = append(traces, trace); !l.permitted[trace] {
			l.t.Errorf("a forbidden call reached the server: %s", x.Body)
		}
	}
	if len(traces) < l.count(0, allowed) {
		l.t.Errorf("the server saw only %d calls", len(traces))
	}
	// The first replica may still be copying the others' records.
	daemontest.Eventually(l.t, "every call that reached the server, and every write, has its record", func() bool {
		recorded := map[string]bool{}
		for _, r := range l.records(url.Values{"decision": {"allow"}}) {
			recorded[r.TraceID], recorded[r.Target] = true, true
		}
		return !slices.ContainsFunc(traces, func(trace string) bool { return !recorded[trace] }) &&
			!slices.ContainsFunc(l.acknowledged, func(ref model.Ref) bool { return !recorded[ref.ID()] })
	})

	for _, r := range l.replicas {
		must(l.t, r.Stop())
		_, err := r.rig.CLI(l.t.Context(), "audit", "verify", "--data-dir", r.rig.DataDir())
		must(l.t, err)
	}
	return len(traces)
}
