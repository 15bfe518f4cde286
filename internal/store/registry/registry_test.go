package registry

import (
	"errors"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

func open(t *testing.T) *Registry {
	t.Helper()
	st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { st.Close() })
	key, _ := sealed.Parse(sealed.Generate())
	r, err := Open(t.Context(), st, key, slog.Default())
	if err == nil {
		_, err = r.Put(t.Context(), &model.Host{Name: "acme", URL: "https://example.com"}, Write{Create: true})
	}
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestAWriteThatCannotBeRecordedDoesNotHappen(t *testing.T) {
	r, full := open(t), errors.New("disk full")
	team, record := &model.Team{Host: "acme", Name: "t"}, func(string) error { return full }
	_, putErr := r.Put(t.Context(), team, Write{Create: true, Record: record})
	deleteErr := r.Delete(t.Context(), model.KindHost.Ref("acme"), Write{Record: record})
	reopened, err := Open(t.Context(), r.store, r.key, slog.Default())
	if !errors.Is(putErr, full) || !errors.Is(deleteErr, full) || err != nil {
		t.Fatal(putErr, deleteErr, err)
	}
	for _, s := range []*policy.Snapshot{r.Snapshot(), reopened.Snapshot()} {
		if s.Get(team.Ref()) != nil || s.Host("acme") == nil || s.Version() != "1" {
			t.Errorf("the policy has changed, to version %s", s.Version())
		}
	}
}

func TestPolicyFromALaterReleaseIsNotHalfEnforced(t *testing.T) {
	for _, rec := range []record{
		{Kind: "curfew", Object: []byte(`{"host":"acme"}`)},
		{Kind: "team", Object: []byte(`{"host":"acme","name":"t","except":["bob@example.com"]}`)},
	} {
		r := open(t)
		if err := r.key.Save(t.Context(), r.store, "policy/hosts/acme/teams/t", rec, store.Forever); err == nil || r.Snapshot().Version() != "1" {
			t.Errorf("a running daemon took %s", rec.Object)
		}
		if _, err := Open(t.Context(), r.store, r.key, slog.Default()); err == nil || !strings.Contains(err.Error(), "upgrade mcpgate") {
			t.Errorf("%s: %v", rec.Object, err)
		}
	}
}
