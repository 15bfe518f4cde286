package telemetry_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

const allowed = daemontest.Allowed

func awaitMetric(t *testing.T, d *daemontest.Daemon, line string) {
	t.Helper()
	daemontest.Eventually(t, "the metrics have "+line, func() bool { return strings.Contains(scrape(t, d), "\n"+line+"\n") })
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	up := daemontest.StartScripted(t)
	gate := daemontest.StartGate(t, up.URL, func(c *daemon.Config) { c.Version = "1.2.3" })
	gate.SetGrant("alice", model.Grant{MaxTrust: model.Medium})
	alice := gate.Agent(t, "alice")
	gate.Agent(t, "bob")
	gate.Revoke("bob")

	alice.Call("get_issue").Want(200, allowed)
	alice.Call("delete_repo").Want(200, "trust_too_low")
	for i := range 3 {
		alice.Call(fmt.Sprint("minted", i)).Want(200, "tool_unknown")
		alice.Request(fmt.Sprint("minted/", i), "{}").Want(200, "method_not_allowed")
	}
	alice.With("Authorization", "").Call("get_issue").Want(401, "token_required")
	alice.With("Authorization", "Bearer minted").Call("get_issue").Want(401, "invalid_token")
	up.Script(func(x *daemontest.Exchange) { x.Answer(`{"isError":true}`) })
	alice.Call("create_issue").Want(200, allowed)
	// These two are counted after their replies.
	awaitMetric(t, gate.Daemon, `mcpgate_call_duration_seconds_count{host="acme",server="tracker"} 2`)
	awaitMetric(t, gate.Daemon, `mcpgate_unrecorded_refusals_total{reason="unidentified"} 2`)

	text := scrape(t, gate.Daemon)
	for _, want := range []string{
		`mcpgate_decisions_total{decision="allow",host="acme",method="tools/call",reason="granted",server="tracker"} 2` + "\n",
		`mcpgate_decisions_total{decision="deny",host="acme",method="tools/call",reason="trust_too_low",server="tracker"} 1` + "\n",
		`mcpgate_decisions_total{decision="deny",host="acme",method="tools/call",reason="tool_unknown",server="tracker"} 3` + "\n",
		`mcpgate_decisions_total{decision="deny",host="acme",method="_other",reason="method_not_allowed",server="tracker"} 3` + "\n",
		`mcpgate_call_outcomes_total{host="acme",method="tools/call",outcome="ok",server="tracker"} 1` + "\n",
		`mcpgate_call_outcomes_total{host="acme",method="tools/call",outcome="tool_error",server="tracker"} 1` + "\n",
		`mcpgate_admin_writes_total{action="grant.create",decision="allow"} 2` + "\n",
		"mcpgate_policy_version 5\n", "mcpgate_active_sessions 1\n", "mcpgate_store_fresh 1\n", `version="1.2.3"} 1`, "\ngo_goroutines ",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("missing %s in:\n%s", want, text)
		}
	}
	for _, private := range []string{"minted", "alice", "helper", "get_issue"} {
		if strings.Contains(text, private) {
			t.Errorf("the metrics name %s", private)
		}
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v %v", problems, err)
	}
	if got := daemontest.NewAgent(t, gate.GatewayURL+"/metrics", "").Do(http.MethodGet, ""); got.Status != http.StatusNotFound {
		t.Errorf("the gateway answers /metrics with %d", got.Status)
	}
}

func TestMetricsOutliveRedis(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	d := daemontest.Start(t, func(c *daemon.Config) {
		c.Redis, c.SecretKey, c.MaxStaleness = redis.URL, sealed.Generate(), time.Second
	})
	awaitMetric(t, d, "mcpgate_store_fresh 1")
	redis.Kill()
	awaitMetric(t, d, "mcpgate_store_fresh 0")
}
