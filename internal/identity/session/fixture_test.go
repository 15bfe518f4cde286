package session

import (
	"log/slog"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const alice = "alice@example.com"

// fixture is a manager, and a policy whose objects all have the CreateRevision 1.
type fixture struct {
	*Manager
	t      *testing.T
	path   string
	policy *policy.Snapshot
}

func host(idle string) *model.Host {
	return &model.Host{Name: "acme", URL: "https://mcp.example.com", SessionIdleTimeout: idle}
}

func server(name string) *model.Server {
	return &model.Server{Host: "acme", Name: name, URL: "https://" + name + ".example.com"}
}

func bundle(servers ...string) *model.Bundle {
	return &model.Bundle{Host: "acme", Name: "all", Servers: servers}
}

func agent(human string) *model.Agent {
	return &model.Agent{Host: "acme", Name: "job", Humans: []string{human}, SPIFFEID: "spiffe://example.com/job"}
}

func issuer() *model.TrustedIssuer {
	return &model.TrustedIssuer{Host: "acme", Name: "ci", Issuer: "https://ci.example.com", Audience: "mcp"}
}

func user(disabled bool) *model.User {
	return &model.User{Host: "acme", Email: alice, Disabled: disabled}
}

// run runs a subtest on a fake clock.
func run(t *testing.T, name string, test func(*testing.T, *fixture)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			f := &fixture{t: t, path: filepath.Join(t.TempDir(), "db"), policy: new(policy.Snapshot)}
			f.declare(1, host(""), server("git"), server("wiki"), bundle("git", "wiki"), user(false), issuer(), agent(alice))
			f.open(must(sealed.Parse(sealed.Generate())))
			defer func() { _ = f.store.Close() }()
			test(t, f)
		})
	})
}

func (f *fixture) open(key *sealed.Key) {
	f.Manager = must(Open(f.t.Context(), must(bolt.Open(f.path)), key, slog.New(slog.DiscardHandler)))
}

func (f *fixture) restart() {
	f.check(f.store.Close())
	f.open(f.key)
}

func (f *fixture) declare(createRevision uint64, objects ...model.Object) {
	for _, obj := range objects {
		if d, ok := obj.(model.Defaulter); ok {
			d.SetDefaults()
		}
		f.policy = must(f.policy.With(policy.Entry{Object: obj, CreateRevision: createRevision}))
	}
}

// start stores a session of Alice's declared agent that lasts an hour.
func (f *fixture) start(edits ...func(*Session)) *Session {
	s := &Session{
		ID: NewID(), Host: "acme", Server: "git", CreateRevision: 1, Human: alice, Agent: "job", Trust: model.Medium,
		CreatedAt: time.Now(), ExpiresAt: time.Now().Add(time.Hour), DependsOn: []Dependency{{Agent: "job", CreateRevision: 1}},
	}
	for _, edit := range edits {
		edit(s)
	}
	f.check(f.Create(f.t.Context(), s))
	return f.Get(s.ID)
}

// inBundle makes a session that of the bundle.
func inBundle(s *Session) {
	s.Server = "all"
	s.Members = []Member{{Server: "git", CreateRevision: 1, Trust: model.Medium}, {Server: "wiki", CreateRevision: 1, Trust: model.Low}}
}

// propose has Alice consent to medium trust for two tools, and returns the consent's id.
func (f *fixture) propose(edits ...func(*Session)) string {
	s := Session{
		Host: "acme", Server: "git", CreateRevision: 1, Human: alice, Trust: model.Medium, Scope: []string{"get", "put"},
		Consent: Consent{ClientID: "editor", Person: policy.Person{Email: alice, CreateRevision: 1}, GivenAt: time.Now()},
	}
	for _, edit := range edits {
		edit(&s)
	}
	return must(f.Propose(f.t.Context(), f.policy, s, time.Now().Add(time.Minute)))
}

func (f *fixture) establish(id string) (*Session, error) {
	return f.Establish(f.t.Context(), f.policy, id, possession.Key{}, func(*Session) error { return nil })
}

func (f *fixture) consent(edits ...func(*Session)) *Session {
	return must(f.establish(f.propose(edits...)))
}

func (f *fixture) revoke(filter Filter) []*Session {
	return must(f.Revoke(f.t.Context(), filter.Matches))
}

func (f *fixture) applyPolicy() {
	f.check(f.ApplyPolicy(f.t.Context(), func() *policy.Snapshot { return f.policy }))
}

// want checks the present state of sessions.
func (f *fixture) want(status Status, sessions ...*Session) {
	f.t.Helper()
	for i, s := range sessions {
		if _, got := f.Get(s.ID).Resolve(f.policy, time.Now()); got != status {
			f.t.Errorf("session %d is %s, want %s", i, got, status)
		}
	}
}

func (f *fixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
