package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/token"
)

func (a *API) status(s *session.Session) session.Status {
	_, status := s.Resolve(a.Registry.Snapshot(), time.Now())
	return status
}

func (a *API) describe(s *session.Session) adminapi.Session {
	return adminapi.Session{
		ID: s.ID, Host: s.Host, Server: s.Server, Human: s.Human, Agent: s.Agent, Trust: s.Trust, Tools: s.Scope,
		Status: string(a.status(s)), CreatedAt: s.CreatedAt, ExpiresAt: s.ExpiresAt,
	}
}

func (a *API) writeSessions(w http.ResponseWriter, sessions []*session.Session) error {
	var list adminapi.List[adminapi.Session]
	for _, s := range sessions {
		list.Items = append(list.Items, a.describe(s))
	}
	return writeJSON(w, http.StatusOK, list)
}

func (a *API) sessionRecord(method string, s *session.Session) *audit.Record {
	r := adminRecord(method, s.ID, a.Registry.Snapshot().Version())
	r.Host, r.Server, r.Human, r.Agent, r.Session, r.EffectiveTrust = s.Host, s.Server, s.Human, s.Agent, s.ID, s.Trust
	return &r
}

func (a *API) issueToken(w http.ResponseWriter, r *http.Request) error {
	var req adminapi.TokenRequest
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	if err := unlessEmpty(req.Validate()); err != nil {
		return err
	}
	host := a.Registry.Snapshot().Host(req.Host)
	srv, ok := host.Server(req.Server)
	if !ok {
		return fmt.Errorf("%w: declare it with mcpgate_server, and apply", notFound(policy.KindServer.Ref(req.Host, req.Server)))
	}
	ttl, _ := policy.ParseDuration(cmp.Or(req.TTL, adminapi.DefaultTokenTTL))
	now := time.Now().UTC()
	s := &session.Session{
		ID: session.NewID(), Host: req.Host, Server: req.Server, Born: srv.Born,
		Human: policy.FoldEmail(req.Human), Agent: req.Agent, Trust: req.Trust, Scope: req.Tools,
		// A token's expiry is a whole second.
		CreatedAt: now, ExpiresAt: now.Add(ttl + time.Second - 1).Truncate(time.Second),
	}
	signed, err := a.Tokens.Issue(r.Context(), host, s, s.ExpiresAt)
	if err != nil {
		return err
	}
	if err := a.Audit.Write(a.sessionRecord("session.create", s)); err != nil {
		return err
	}
	if err := a.Sessions.Create(r.Context(), s); err != nil {
		return err
	}
	answer := adminapi.Token{Token: policy.Secret(signed), URL: token.ResourceURL(host, s.Server), Session: a.describe(s)}
	if d := srv.Decide(&policy.Request{Subject: s.Subject(), Method: "initialize", Now: now}); !d.Allowed {
		answer.Warnings = policy.Problems{{Code: policy.WarnNoEffect, Field: "human", Message: "every call with this token would be refused now: " + d.Sentence("", s.Trust)}}
	}
	return writeJSON(w, http.StatusCreated, answer)
}

func (a *API) listSessions(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "id", "host", "server", "human", "agent", "all")
	if err != nil {
		return err
	}
	filter := session.Filter{ID: q.Get("id"), Host: q.Get("host"), Server: q.Get("server"), Human: q.Get("human"), Agent: q.Get("agent")}
	all := q.Get("all") == "true"
	return a.writeSessions(w, a.Sessions.List(func(s *session.Session) bool {
		return filter.Matches(s) && (all || a.status(s) == session.Active)
	}))
}

func (a *API) revokeSessions(w http.ResponseWriter, r *http.Request) error {
	var req adminapi.SessionFilter
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	if req == (adminapi.SessionFilter{}) {
		return failure(adminapi.Invalid, "say which sessions to revoke: set at least one of id, host, server, human and agent")
	}
	if req.ID != "" && a.Sessions.Get(req.ID) == nil {
		return failure(adminapi.NotFound, "there is no session %.100q: take the id from `mcpgate session list`", req.ID)
	}
	revoked, err := a.Sessions.Revoke(r.Context(), func(s *session.Session) bool {
		return session.Filter(req).Matches(s) && a.status(s) == session.Active
	})
	if err != nil {
		return err
	}
	// Unlike other writes, a revocation stands even if it cannot be recorded.
	for _, s := range revoked {
		if err := a.Audit.Write(a.sessionRecord("session.revoke", s)); err != nil {
			a.Log.Error("a revocation is not in the audit log", "session", s.ID, "error", err)
		}
	}
	return a.writeSessions(w, revoked)
}
