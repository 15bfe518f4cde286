package session

import (
	"log/slog"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

func TestUseDefersOnlyTheIdleEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
		if err != nil {
			t.Fatal(err)
		}
		defer st.Close()
		key, _ := sealed.Parse(sealed.Generate())
		m, _ := Open(t.Context(), st, key, slog.Default())
		host, start := &policy.HostPolicy{IdleTimeout: 30 * model.Day, MaxLifetime: 90 * model.Day}, time.Now()
		if err := m.Create(t.Context(), &Session{ID: "S", ExpiresAt: start.Add(host.IdleTimeout), Consent: Consent{ClientID: "c", GivenAt: start, UsedAt: start}}); err != nil {
			t.Fatal(err)
		}
		for _, day := range []int{55, 80, 90} {
			time.Sleep(25 * model.Day)
			if err := m.Touch(t.Context(), host, m.Get("S")); err != nil {
				t.Fatal(err)
			}
			if got := m.Get("S").End(host).Sub(start); got != time.Duration(day)*model.Day {
				t.Errorf("ends after %v, want %d days", got, day)
			}
		}
	})
}
