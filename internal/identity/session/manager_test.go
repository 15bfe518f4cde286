package session

import (
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// record returns a session as the store has it.
func (f *fixture) record(id string) []byte {
	return must(store.Load[[]byte](f.t.Context(), f.store, keyPrefix+id))
}

func (f *fixture) overwrite(id string, record []byte) {
	f.check(store.Save(f.t.Context(), f.store, keyPrefix+id, record, store.Forever))
}

func TestAStoreThatGoesBackInTime(t *testing.T) {
	run(t, "revives no session", func(t *testing.T, f *fixture) {
		s := f.start()
		old := f.record(s.ID)
		f.revoke(Filter{})
		f.overwrite(s.ID, old)
		f.want(Revoked, s)
		f.check(f.RepairStore(t.Context()))
		f.restart()
		f.want(Revoked, s)
	})
	run(t, "widens no session", func(t *testing.T, f *fixture) {
		s := f.consent()
		old := f.record(s.ID)
		f.propose(func(s *Session) { s.Trust = model.Low })
		f.overwrite(s.ID, old)
		f.check(f.RepairStore(t.Context()))
		f.restart()
		if got := f.Get(s.ID).Trust; got != model.Low {
			t.Errorf("trust is %s", got)
		}
	})
	run(t, "keeps only the ended sessions that a restore lacks", func(t *testing.T, f *fixture) {
		revoked, active := f.start(), f.start()
		f.revoke(Filter{ID: revoked.ID})
		f.check(f.store.Update(t.Context(), func(tx store.Tx) error {
			f.check(store.DeletePrefix(tx, keyPrefix))
			return f.KeepEnded(tx)
		}))
		if f.Get(active.ID) != nil {
			t.Error("a session that the store lacks is still there")
		}
		f.restart()
		f.want(Revoked, revoked)
	})
}

func TestATamperedRecordIsNoSession(t *testing.T) {
	run(t, "moved or edited", func(t *testing.T, f *fixture) {
		good, moved, edited := f.start(), f.start(), f.start()
		f.overwrite(moved.ID, f.record(good.ID))
		f.overwrite(edited.ID, append(f.record(edited.ID), 0))
		for range 2 {
			if all := f.List(Filter{}.Matches); len(all) != 1 || must(f.Find(t.Context(), good.ID)) == nil || must(f.Find(t.Context(), moved.ID)) != nil {
				t.Errorf("got %+v", all)
			}
			f.restart()
		}
	})
}

func TestWatchersHearOnlyOfLosses(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*fixture)
		want   int
	}{
		"a new session":    {func(f *fixture) { f.start() }, 0},
		"the same consent": {func(f *fixture) { f.consent() }, 0},
		"less trust":       {func(f *fixture) { f.propose(func(s *Session) { s.Trust = model.Low }) }, 1},
		"a revocation":     {func(f *fixture) { f.revoke(Filter{}) }, 1},
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			f.consent()
			calls := 0
			f.OnChange(func() { calls++ })
			tc.change(f)
			if calls != tc.want {
				t.Errorf("%d calls", calls)
			}
		})
	}
}

func TestRetention(t *testing.T) {
	for name, tc := range map[string]struct {
		life, want        time.Duration
		workload, revoked bool
	}{
		"expired":                        {life: time.Hour, want: time.Hour + 7*model.Day},
		"a workload's":                   {life: time.Hour, want: time.Hour + model.Day, workload: true},
		"revoked":                        {life: time.Hour, want: 7 * model.Day, revoked: true},
		"revoked long before its expiry": {life: 30 * model.Day, want: 30 * model.Day, revoked: true},
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			s := f.start(func(s *Session) {
				s.ExpiresAt = time.Now().Add(tc.life)
				if !tc.workload {
					s.DependsOn = nil
				}
			})
			if tc.revoked {
				f.revoke(Filter{})
			}
			f.Sweep(time.Now().Add(tc.want))
			if f.Get(s.ID) == nil {
				t.Error("it was forgotten early")
			}
			f.Sweep(time.Now().Add(tc.want + 1))
			if f.Get(s.ID) != nil {
				t.Error("it was kept")
			}
		})
	}
}

func TestCounts(t *testing.T) {
	run(t, "each call counts once", func(t *testing.T, f *fixture) {
		s, other := f.start(), f.start()
		f.Count(s.ID, true, model.Read)
		f.Count(s.ID, false, model.Read)
		f.Count(other.ID, true, model.Read)
		f.check(f.Flush(t.Context()))
		f.Count(s.ID, true, model.Write)
		for range 2 {
			if got := f.Counts(t.Context(), s.ID); got != (Counts{Total: 3, Read: 1, Write: 1, Denied: 1}) {
				t.Errorf("got %+v", got)
			}
			f.check(f.Flush(t.Context()))
			f.restart()
		}
	})
	run(t, "a failed flush loses none", func(t *testing.T, f *fixture) {
		s := f.start()
		f.Count(s.ID, true, model.Read)
		f.check(f.store.Close())
		if err := f.Flush(t.Context()); err == nil || f.Counts(t.Context(), s.ID).Total != 1 {
			t.Errorf("got %v, and %+v", err, f.Counts(t.Context(), s.ID))
		}
	})
}
