package enforce_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const allowed = daemontest.Allowed

var readOnly = model.Grant{AllowedEffects: []model.Effect{model.Read}}

func scripted(t *testing.T, edits ...func(*daemon.Config)) (*daemontest.Gate, *daemontest.Scripted, daemontest.Agent) {
	t.Helper()
	t.Parallel()
	up := daemontest.StartScripted(t)
	gate := daemontest.StartGate(t, up.URL, edits...)
	return gate, up, gate.Agent(t, "alice")
}

func TestRecords(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetGrant("alice", model.Grant{MaxTrust: model.Medium})
	const traceID = "0af7651916cd43dd8448eb211c80319c"
	for _, want := range []audit.Record{
		{Tool: "delete_repo", Decision: audit.Deny, Reason: policy.TrustTooLow, Effect: model.Destructive, RequiredTrust: model.High},
		{Tool: "get_issue", Decision: audit.Allow, Reason: policy.Granted, Effect: model.Read, RequiredTrust: model.Low},
	} {
		body := `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + want.Tool + `","arguments":{"password":"hunter2"}}}`
		failure, _ := alice.With("Traceparent", "00-"+traceID+"-b7ad6b7169203331-01").Post(body).Failure()
		records := gate.Audit("tool=" + want.Tool)
		if len(records) != 1 {
			t.Fatalf("got the records %+v", records)
		}
		got := records[0]
		want.Format, want.Event, want.Host, want.Server, want.Method = audit.Format, audit.Call, "acme", "tracker", "tools/call"
		want.Human, want.Agent, want.Grant, want.EffectiveTrust = "alice@example.com", "helper", "alice", model.Medium
		want.PolicyVersion, want.TraceID, want.RequestHash = "5", traceID, fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(body)))
		want.ConsentedTrust = model.High
		want.Time, want.DecisionID, want.Session, want.Rules = got.Time, got.DecisionID, got.Session, []string{}
		if !reflect.DeepEqual(got, want) || got.Session == "" {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		if want.Decision == audit.Deny && (failure.Data.DecisionID != got.DecisionID || failure.Data.PolicyVersion != got.PolicyVersion) {
			t.Errorf("the refusal has %+v, its record %+v", failure.Data, got)
		}
	}
	up.WantReceived(t, 1)
	stored, err := os.ReadFile(filepath.Join(gate.Config.DataDir, "audit", "00000001.jsonl"))
	if all := string(stored) + gate.Log.String(); err != nil || strings.Contains(all, "hunter2") || strings.Contains(all, alice.Token) {
		t.Errorf("an argument or the token was kept (%v):\n%s", err, all)
	}
}

func TestTraceIDJoinsTheRecordAndTheServer(t *testing.T) {
	gate, up, alice := scripted(t)
	const parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	for i, tc := range []struct {
		header, meta string
		adopted      bool
	}{{parent, "", true}, {"", parent, true}, {"", "", false}, {"nonsense", "", false}, {strings.ToUpper(parent), "", false}} {
		alice.With("Traceparent", tc.header).Request("ping", `{"_meta":{"traceparent":"`+tc.meta+`"}}`).Want(200, allowed)
		sent, recorded := up.WantReceived(t, 1)[0].R.Header.Get("Traceparent"), gate.Audit("event=call")[i].TraceID
		if len(recorded) != 32 || !strings.Contains(sent, recorded) || strings.EqualFold(sent, parent) != tc.adopted {
			t.Errorf("%+v: sent %q, recorded %q", tc, sent, recorded)
		}
	}
}

func TestCallThatCannotBeRecordedIsRefused(t *testing.T) {
	gate, up, alice := scripted(t)
	dir := filepath.Join(gate.Config.DataDir, "audit")
	daemontest.Eventually(t, "a file stands in the log's place", func() bool {
		return errors.Join(os.RemoveAll(dir), os.WriteFile(dir, nil, 0o600)) == nil
	})
	daemontest.Eventually(t, "the daemon notices", func() bool { return alice.Call("get_issue").Outcome() != allowed })
	up.Take()
	alice.Call("get_issue").Want(200, "audit_unavailable")
	alice.Do("GET", "").Want(503, "audit_unavailable")
	up.WantReceived(t, 0)

	if err := errors.Join(os.Remove(dir), os.Mkdir(dir, 0o700)); err != nil {
		t.Fatal(err)
	}
	alice.Call("get_issue").Want(200, allowed)
}
