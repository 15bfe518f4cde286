package session

import (
	"slices"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestResolve(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*fixture)
		// These are the states of an agent's session, of one that came through an issuer, and of a person's.
		agent, federated, consented Status
	}{
		"nothing":              {func(*fixture) {}, Active, Active, Active},
		"a restart":            {(*fixture).restart, Active, Active, Active},
		"just before expiry":   {func(*fixture) { time.Sleep(time.Hour - 1) }, Active, Active, Active},
		"expiry":               {func(*fixture) { time.Sleep(time.Hour) }, Expired, Expired, Active},
		"revocation":           {func(f *fixture) { f.revoke(Filter{Human: "Alice@example.com"}) }, Revoked, Revoked, Revoked},
		"another's revocation": {func(f *fixture) { f.revoke(Filter{Human: "bob@example.com"}) }, Active, Active, Active},
		"no host":              {func(f *fixture) { f.policy = new(policy.Snapshot) }, Ended, Ended, Ended},
		"a new server":         {func(f *fixture) { f.declare(2, server("git")) }, Ended, Ended, Ended},
		"another new server":   {func(f *fixture) { f.declare(2, server("wiki")) }, Active, Active, Active},
		"a new agent":          {func(f *fixture) { f.declare(2, agent(alice)) }, Ended, Active, Active},
		"an agent for another": {func(f *fixture) { f.declare(1, agent("bob@example.com")) }, Ended, Active, Active},
		"a new issuer":         {func(f *fixture) { f.declare(2, issuer()) }, Active, Ended, Active},
		"a new user":           {func(f *fixture) { f.declare(2, user(false)) }, Active, Active, Ended},
		"a disabled user":      {func(f *fixture) { f.declare(1, user(true)) }, Ended, Ended, Ended},
		"a shorter idle timeout": {func(f *fixture) {
			time.Sleep(30 * time.Minute)
			f.declare(1, host("30m"))
		}, Active, Active, Expired},
	} {
		run(t, name, func(_ *testing.T, f *fixture) {
			federated := f.start(func(s *Session) { s.DependsOn = []Dependency{{Issuer: "ci", CreateRevision: 1}} })
			agent, consented := f.start(), f.consent()
			tc.change(f)
			f.want(tc.agent, agent)
			f.want(tc.federated, federated)
			f.want(tc.consented, consented)
		})
	}
}

func TestUndoingAPolicyRestoresNothing(t *testing.T) {
	run(t, "an ended session", func(_ *testing.T, f *fixture) {
		ended, other := f.start(), f.consent()
		f.declare(1, agent("bob@example.com"))
		f.applyPolicy()
		f.declare(1, agent(alice))
		f.restart()
		f.want(Ended, ended)
		f.want(Active, other)
	})
	run(t, "a shortened session", func(_ *testing.T, f *fixture) {
		s := f.consent()
		f.declare(1, host("30m"))
		f.applyPolicy()
		f.declare(1, host(""))
		f.want(Active, s)
		time.Sleep(30 * time.Minute)
		f.want(Expired, s)
	})
	run(t, "a bundle's member", func(t *testing.T, f *fixture) {
		s := f.start(inBundle)
		f.declare(1, bundle("git"))
		f.applyPolicy()
		f.declare(1, bundle("git", "wiki"))
		f.want(Active, s)
		if parts := f.Get(s.ID).Parts(f.policy.Host("acme")); len(parts) != 1 || parts[0].Server != "git" {
			t.Errorf("got %+v", parts)
		}
	})
}

func TestFilter(t *testing.T) {
	s := &Session{ID: "1", Host: "acme", Server: "git", Human: alice, Agent: "worker", Chain: []Delegator{{Actor: "lead"}}}
	for filter, want := range map[Filter]bool{
		{}: true, {"1", "acme", "git", "ALICE@example.com", "worker"}: true, {Agent: "lead"}: true,
		{ID: "2"}: false, {Host: "other"}: false, {ID: "1", Server: "wiki"}: false, {Human: "bob@example.com"}: false, {Agent: "work"}: false,
	} {
		if filter.Matches(s) != want {
			t.Errorf("%+v: want %t", filter, want)
		}
	}
}

func TestAnAuditRecordHasOnlyTheOriginOfAPersonsServer(t *testing.T) {
	s := &Session{Consent: Consent{ClientID: "editor", ServerURL: "https://user:secret@example.com:8443/secret?key=secret"}}
	if r := s.Record("call", "tools/call"); r.Upstream != "https://example.com:8443" || r.Agent != "editor" || !r.AgentUnverified {
		t.Errorf("got %+v", r)
	}
}

func TestPartsOfABundle(t *testing.T) {
	run(t, "each has its own limits", func(t *testing.T, f *fixture) {
		h := f.policy.Host("acme")
		b, _ := h.Bundle("all")
		git, _ := h.Server("git")
		wiki, _ := h.Server("wiki")
		s := &Session{Trust: model.Low, Scope: []string{b.Expose("git", "get")}}
		s.Join(b, []policy.ServerPolicy{git, wiki})
		s.LimitMembers(h)
		if p := s.Part(h, "git"); p.Trust != model.Low || !slices.Equal(p.Scope, []string{"get"}) || p.IsBundle() || p.BundleName() != "all" {
			t.Errorf("git: %+v", p)
		}
		if p := s.Part(h, "wiki"); p.Scope == nil || len(p.Scope) > 0 {
			t.Errorf("wiki may call %#v", p.Scope)
		}
		if _, ok := s.Target(h); ok || s.Part(h, "other") != nil {
			t.Error("the session reaches a server by itself, or one that is no member")
		}
	})
	run(t, "a server that is declared anew is none", func(t *testing.T, f *fixture) {
		s := f.start(inBundle)
		f.declare(2, server("git"))
		if h := f.policy.Host("acme"); s.Part(h, "git") != nil || s.Part(h, "wiki") == nil {
			t.Errorf("got %+v", s.Parts(h))
		}
		f.want(Active, s)
		f.declare(2, bundle("git", "wiki"))
		f.want(Ended, s)
	})
	run(t, "they are revoked one by one", func(t *testing.T, f *fixture) {
		s, pending := f.start(inBundle), f.propose(inBundle)
		revoked := must(f.RevokeParts(t.Context(), Filter{Server: "git"}.Matches))
		if len(revoked) != 1 || revoked[0].Server != "git" {
			t.Errorf("got %+v", revoked)
		}
		for _, left := range []*Session{f.Get(s.ID), must(f.establish(pending))} {
			if len(left.Matching(Filter{Server: "git"}.Matches)) != 0 || len(left.Matching(Filter{Server: "wiki"}.Matches)) != 1 {
				t.Errorf("left: %+v", left.Members)
			}
		}
		f.want(Active, s)
		must(f.RevokeParts(t.Context(), Filter{Server: "wiki"}.Matches))
		f.want(Revoked, s)
	})
}
