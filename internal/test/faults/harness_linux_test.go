package faults

import (
	"context"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

// authority is sent as the Host header, and never resolved.
const authority = "mcp.example.com"

var binDir string

func TestMain(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "mcpgate-faults-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

var build = sync.OnceValue(func() error {
	args := []string{"build", "-o", binDir}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	_, err := rig.Output(exec.Command("go", append(args, "../../../daemon/cmd/mcpgate")...))
	return err
})

func prepare(t *testing.T) {
	t.Parallel()
	must(t, build())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// replica is a daemon that keeps its addresses and its data through restarts.
type replica struct {
	*rig.Daemon
	t                   *testing.T
	rig                 *rig.Rig
	listen, adminListen string
	flags               []string
	admin               *adminclient.Client
}

func (r *replica) start() {
	r.t.Helper()
	var err error
	r.Daemon, err = r.rig.StartDaemon(r.t.Context(), r.listen, r.adminListen, r.flags...)
	must(r.t, err)
}

func (r *replica) readiness() int {
	status, _ := send(http.MethodGet, r.AdminURL+"/readyz", "", "", http.Header{})
	return status
}

func (r *replica) kill() {
	if r.Daemon == nil {
		return
	}
	r.Signal(syscall.SIGKILL)
	if <-r.Done(); strings.Contains(r.Log(), "DATA RACE") || r.t.Failed() {
		r.t.Errorf("the log of %s:\n%.8000s", r.listen, r.Log())
	}
}

// site is some replicas before one server. Alice may call all but delete_repo;
// bob has no grant, and carol has one but her session is revoked.
type site struct {
	t                 *testing.T
	replicas          []*replica
	up                *daemontest.Scripted
	alice, bob, carol string
}

func startSite(t *testing.T, replicas int, flags ...string) *site {
	s, key := &site{t: t, up: daemontest.StartScripted(t)}, sealed.Generate()
	for range replicas {
		r := &replica{t: t, rig: rig.New(binDir, t.TempDir()), flags: flags}
		r.listen, r.adminListen = "127.0.0.1:"+redistest.FreePort(t), "127.0.0.1:"+redistest.FreePort(t)
		r.rig.Setenv("MCPGATE_SECRET_KEY", key)
		r.rig.Setenv("MCPGATE_ADMIN_TOKEN", daemontest.AdminToken)
		t.Cleanup(r.kill)
		r.start()
		var err error
		r.admin, err = adminclient.New(adminclient.Config{Endpoint: r.AdminURL, Token: daemontest.AdminToken})
		must(t, err)
		s.replicas = append(s.replicas, r)
	}
	s.put(&model.Host{Name: "acme", URL: "https://" + authority}, &model.Server{Host: "acme", Name: "tracker", URL: s.up.URL},
		// It never refuses, but makes each create_issue depend on the store.
		&model.RateLimit{Host: "acme", Name: "writes", Calls: 10000, Window: "1s", Tools: []string{"create_issue"}},
		grant("alice"), grant("carol"))
	s.alice, s.bob, s.carol = s.token("alice"), s.token("bob"), s.token("carol")
	s.revoke("carol")
	return s
}

func grant(person string) *model.Grant {
	return &model.Grant{Host: "acme", Server: "tracker", Name: person, Human: person + "@example.com", MaxTrust: model.High, DenyTools: []string{"delete_repo"}}
}

func (s *site) put(objects ...model.Object) {
	s.t.Helper()
	for _, obj := range objects {
		_, err := s.replicas[0].admin.Replace(s.t.Context(), obj)
		must(s.t, err)
	}
}

func (s *site) token(person string) string {
	s.t.Helper()
	token, err := s.replicas[0].admin.IssueToken(s.t.Context(), adminapi.TokenRequest{Host: "acme", Server: "tracker", Human: person + "@example.com", Agent: "helper", Trust: model.High})
	must(s.t, err)
	return string(token.Token)
}

// revoke returns once every replica knows, which an admin request makes sure of.
func (s *site) revoke(person string) {
	s.t.Helper()
	for _, r := range s.replicas {
		_, err := r.admin.RevokeSessions(s.t.Context(), adminapi.SessionFilter{Human: person + "@example.com"})
		must(s.t, err)
	}
}

// records returns all that the first replica lists.
func (s *site) records(filter url.Values) (all []audit.Record) {
	s.t.Helper()
	filter.Set("limit", "100000")
	page, err := s.replicas[0].admin.Audit(context.Background(), filter)
	must(s.t, err)
	for _, line := range page.Items {
		var r audit.Record
		must(s.t, json.Unmarshal(line, &r))
		all = append(all, r)
	}
	return all
}
