package formats

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

var update = flag.Bool("update", false, "make the fixtures of the present format anew")

// It is not parallel, so it ends before the tests that read what it makes.
func TestThePresentFormatHasAFixtureWithoutSecrets(t *testing.T) {
	fixture := filepath.Join("testdata", strconv.Itoa(store.Format))
	if *update {
		makeFixture(t, fixture)
	}
	for _, name := range []string{"data/mcpgate.db", "data/audit/00000001.jsonl", "redis.rdb", "backup.jsonl", "terraform-state.json"} {
		if data := read(t, fixture, name); bytes.Contains(data, []byte("fixture-")) || bytes.Contains(data, []byte("fixture password")) {
			t.Errorf("%s holds a secret", name)
		}
	}
}

func makeFixture(t *testing.T, fixture string) {
	write := func(name string, data []byte) { must(t, os.WriteFile(filepath.Join(fixture, name), data, 0o644)) }
	d := daemontest.Start(t, withKey)
	w := workspace(t, fixture, d, map[string]string{"gateway": "https://" + authority, "upstream": startUpstream(t).URL, "issuer": daemontest.StartIdP(t).Issuer})
	_, err := w.Apply(t.Context())
	must(t, err)
	write("terraform-state.json", read(t, w.Dir, "terraform.tfstate"))

	d.Stop()
	o := open(t, d.Config)
	tokens := map[string]string{"alice": o.lastingToken(t, "alice"), "bob": o.lastingToken(t, "bob")}
	write("tokens.json", encode(t, tokens))
	_, err = o.sessions.Revoke(t.Context(), session.Filter{Human: "bob@example.com"}.Matches)
	must(t, err)
	o.bundleSession(t)
	write("contents.json", o.contents(t))
	must(t, o.Close())

	d.Restart()
	wantDecisions(t, d, tokens)
	var backup bytes.Buffer
	must(t, d.Admin.Backup(t.Context(), &backup))
	write("backup.jsonl", backup.Bytes())
	write("records.json", encode(t, d.Audit("")))
	d.Stop()
	data := filepath.Join(fixture, "data")
	must(t, errors.Join(os.RemoveAll(data), os.CopyFS(data, os.DirFS(d.Config.DataDir))))

	server := redistest.Start(t, "--rdbcompression", "no") // so that it can be searched
	shared := daemontest.Start(t, withKey, onRedis(server))
	_, err = shared.Admin.Restore(t.Context(), &backup, false)
	must(t, err)
	wantDecisions(t, shared, tokens)
	shared.Stop()
	must(t, server.Client().Save(t.Context()).Err())
	write("redis.rdb", read(t, server.Dir, "dump.rdb"))
}

// lastingToken starts a session that lasts longer than the admin API would let it.
func (o opened) lastingToken(t *testing.T, person string) string {
	host := o.registry.Snapshot().Host("acme")
	server, _ := host.Server("tracker")
	s := &session.Session{
		ID: session.NewID(), Host: "acme", Server: "tracker", CreateRevision: server.CreateRevision, Human: person + "@example.com", Agent: "helper", Trust: model.High,
		Scope: []string{"delete_repo", "get_issue", "get_secret", "grant_access"}, CreatedAt: time.Now().UTC(), ExpiresAt: time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC),
	}
	must(t, o.sessions.Create(t.Context(), s))
	tokens, err := token.Open(t.Context(), o.Store, o.key)
	must(t, err)
	signed, err := tokens.Issue(t.Context(), host, s, s.ExpiresAt)
	must(t, err)
	return signed
}

func (o opened) bundleSession(t *testing.T) {
	host := o.registry.Snapshot().Host("acme")
	work, _ := host.Bundle("work")
	s := &session.Session{
		ID: session.NewID(), Host: "acme", Human: "carol@example.com", Agent: "helper", Trust: model.Medium,
		Scope: []string{"t_get_issue"}, CreatedAt: time.Now().UTC(), ExpiresAt: time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC),
	}
	s.Join(work, work.Members())
	s.LimitMembers(host)
	must(t, o.sessions.Create(t.Context(), s))
}
