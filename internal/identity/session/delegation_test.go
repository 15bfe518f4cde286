package session

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestTermsOnlyNarrow(t *testing.T) {
	end, both := time.Unix(1800000000, 0), []string{"get", "put"}
	own := Terms{model.Medium, both, end}
	for name, tc := range map[string]struct {
		asked Terms
		want  *Terms // nil for a refusal
	}{
		"nothing":          {Terms{}, &own},
		"the same":         {own, &own},
		"less":             {Terms{model.Low, both[:1], end.Add(-1)}, &Terms{model.Low, both[:1], end.Add(-1)}},
		"no tool":          {Terms{Scope: []string{}}, &Terms{model.Medium, []string{}, end}},
		"a moment longer":  {Terms{Until: end.Add(lifetimeSlack)}, &own},
		"longer":           {Terms{Until: end.Add(lifetimeSlack + 1)}, nil},
		"more trust":       {Terms{Trust: model.High}, nil},
		"one tool further": {Terms{Scope: []string{"get", "delete"}}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			if got, err := own.Narrow(tc.asked); (err != nil) != (tc.want == nil) || err == nil && !reflect.DeepEqual(&got, tc.want) {
				t.Errorf("got %+v, %v", got, err)
			}
		})
	}
}

func TestAChainHasNoLoopAndALimit(t *testing.T) {
	s := &Session{Agent: "a0"}
	for hop := 1; hop <= MaxHops; hop++ {
		next := fmt.Sprint("a", hop)
		if s.MayDelegateTo(next) != nil || s.MayDelegateTo(s.Agent) == nil || s.MayDelegateTo("a0") == nil {
			t.Errorf("wrong answer at hop %d", hop)
		}
		s = s.Delegated(next)
	}
	if s.MayDelegateTo("another") == nil {
		t.Error("the chain has no limit")
	}
}

func TestPolicySeesWhoDelegated(t *testing.T) {
	person := &Session{Consent: Consent{ClientID: "editor"}}
	lead := person.Delegated("lead")
	lead.Key = possession.Key{JWK: "key"}
	worker := lead.Delegated("worker")
	// The client registered itself, so its id must match no grant. It alone of the two had a bearer token.
	if sub := worker.Subject(); !slices.Equal(sub.Via, []string{"", "lead"}) || sub.BearerVia != 1 || !sub.Bearer || sub.Agent != "worker" || worker.Consented() {
		t.Errorf("got %+v", sub)
	}
}

func (f *fixture) delegate(parent *Session, agent string) (*Session, error) {
	child := parent.Delegated(agent)
	child.Trust, child.Scope, child.ExpiresAt = parent.Trust, parent.Scope, parent.ExpiresAt
	return child, f.CreateDelegated(f.t.Context(), parent, child)
}

func TestAChangeToAParentReachesItsDescendants(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*fixture, *Session)
		want   Status
	}{
		"revoked":          {func(f *fixture, s *Session) { f.revoke(Filter{ID: s.ID}) }, Revoked},
		"less trust":       {func(f *fixture, _ *Session) { f.propose(func(s *Session) { s.Trust = model.Low }) }, Revoked},
		"fewer tools":      {func(f *fixture, _ *Session) { f.propose(func(s *Session) { s.Scope = []string{"get"} }) }, Revoked},
		"consented anew":   {func(f *fixture, _ *Session) { f.consent() }, Active},
		"a new capability": {func(f *fixture, s *Session) { f.check(f.SetOpensLinks(f.t.Context(), s, true)) }, Active},
		"shortened": {func(f *fixture, _ *Session) {
			f.declare(1, host("30m"))
			f.applyPolicy()
		}, Revoked},
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			parent, unrelated := f.consent(), must(f.delegate(f.start(), "lead"))
			child := must(f.delegate(parent, "lead"))
			grandchild := must(f.delegate(child, "worker"))
			tc.change(f, parent)
			f.want(tc.want, child, grandchild)
			f.want(Active, unrelated)
			// This delegation began before the change.
			if late, err := f.delegate(parent, "late"); errors.Is(err, ErrParentChanged) != (tc.want == Revoked) || (f.Get(late.ID) == nil) != (tc.want == Revoked) {
				t.Errorf("got %v", err)
			}
		})
	}
	run(t, "but not the other way", func(_ *testing.T, f *fixture) {
		parent := f.start()
		f.revoke(Filter{ID: must(f.delegate(parent, "worker")).ID})
		f.want(Active, parent)
	})
}
