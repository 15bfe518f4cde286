package session

import (
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestConsentingAgain(t *testing.T) {
	const changed, replaced, apart = "changed", "replaced", "apart"
	for name, tc := range map[string]struct {
		edit func(*Session)
		want string
	}{
		"to the same":        {func(*Session) {}, changed},
		"to less trust":      {func(s *Session) { s.Trust = model.Low }, changed},
		"to fewer tools":     {func(s *Session) { s.Scope = []string{} }, changed},
		"to more trust":      {func(s *Session) { s.Trust = model.High }, replaced},
		"to another tool":    {func(s *Session) { s.Scope = []string{"delete"} }, replaced},
		"to every tool":      {func(s *Session) { s.Scope = nil }, replaced},
		"with other groups":  {func(s *Session) { s.Consent.Person.Groups = []string{"staff"} }, replaced},
		"for another client": {func(s *Session) { s.Consent.ClientID = "other" }, apart},
		"to another server":  {func(s *Session) { s.Server = "wiki" }, apart},
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			first := f.consent()
			second := f.consent(tc.edit)
			f.want(Active, second)
			if (first.ID == second.ID) != (tc.want == changed) || f.Get(first.ID).RevokedAt.IsZero() == (tc.want == replaced) {
				t.Errorf("the first session is %+v, want it %s", f.Get(first.ID), tc.want)
			}
		})
	}
	for name, edit := range map[string]func(*Session){
		"to more trust in a member": func(s *Session) { s.Members[1].Trust = model.Medium },
		"to another member":         func(s *Session) { s.Members[1].Server = "other" },
	} {
		run(t, name, func(_ *testing.T, f *fixture) {
			first := f.consent(inBundle)
			f.consent(inBundle, edit)
			f.want(Revoked, first)
		})
	}
	run(t, "with another key", func(t *testing.T, f *fixture) {
		first := f.consent()
		must(f.Establish(t.Context(), f.policy, f.propose(), possession.Key{JWK: "key"}, func(*Session) error { return nil }))
		f.want(Revoked, first)
	})
}

func TestAProposalNarrowsAtOnceAndWidensNothing(t *testing.T) {
	run(t, "a session and an earlier proposal", func(t *testing.T, f *fixture) {
		first, earlier := f.consent(), f.propose()
		f.propose(func(s *Session) { s.Trust, s.Scope = model.Low, []string{"get", "delete"} })
		for _, s := range []*Session{f.Get(first.ID), must(f.establish(earlier))} {
			if s.Trust != model.Low || !slices.Equal(s.Scope, []string{"get"}) {
				t.Errorf("got %s trust in %q", s.Trust, s.Scope)
			}
		}
	})
}

func TestWhatWithdrawsAProposal(t *testing.T) {
	for name, change := range map[string]func(f *fixture, active *Session, id string){
		"its use":                  func(f *fixture, _ *Session, id string) { must(f.establish(id)) },
		"its expiry":               func(*fixture, *Session, string) { time.Sleep(time.Minute) },
		"the person's revocation":  func(f *fixture, _ *Session, _ string) { f.revoke(Filter{Human: alice}) },
		"the session's revocation": func(f *fixture, s *Session, _ string) { f.revoke(Filter{ID: s.ID}) },
		"a disabled user":          func(f *fixture, _ *Session, _ string) { f.declare(1, user(true)) },
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			active := f.consent()
			id := f.propose()
			change(f, active, id)
			if s, err := f.establish(id); s != nil || !errors.Is(err, ErrWithdrawn) {
				t.Errorf("got %+v, %v", s, err)
			}
		})
	}
}

func TestEstablish(t *testing.T) {
	run(t, "changes nothing if it is not accepted", func(t *testing.T, f *fixture) {
		first, full := f.consent(), errors.New("the audit log is full")
		id := f.propose(func(s *Session) { s.Trust = model.High })
		if _, err := f.Establish(t.Context(), f.policy, id, possession.Key{}, func(*Session) error { return full }); !errors.Is(err, full) || f.Get(id) != nil {
			t.Errorf("got %v, and %+v", err, f.Get(id))
		}
		f.want(Active, first)
	})
}

func TestUpdateGroups(t *testing.T) {
	staff := []string{"staff"}
	for name, tc := range map[string]struct {
		host   string
		person policy.Person
		want   []string
	}{
		"the same person":  {"acme", policy.Person{Email: alice, Groups: staff}, staff},
		"another person":   {"acme", policy.Person{Email: "bob@example.com", Groups: staff}, nil},
		"another provider": {"acme", policy.Person{Email: alice, Provider: "corp", Groups: staff}, nil},
		"another host":     {"other", policy.Person{Email: alice, Groups: staff}, nil},
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			active, pending := f.consent(), f.propose(func(s *Session) { s.Server = "wiki" })
			f.check(f.UpdateGroups(t.Context(), tc.host, tc.person))
			if got := [][]string{f.Get(active.ID).Groups(), must(f.establish(pending)).Groups()}; !reflect.DeepEqual(got, [][]string{tc.want, tc.want}) {
				t.Errorf("got %q", got)
			}
		})
	}
}
