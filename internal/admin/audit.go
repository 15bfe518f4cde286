package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

const (
	defaultAuditLimit = "100"
	maxAuditLimit     = 100000
)

func (a *API) readAudit(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "after", "limit", "since", "until", "event", "host", "server", "human", "agent",
		"session", "method", "tool", "decision", "reason", "decision_id", "trace_id")
	if err != nil {
		return err
	}
	filter, problems := auditFilter(q)
	limit, err := strconv.Atoi(cmp.Or(q.Get("limit"), defaultAuditLimit))
	if err != nil || limit < 0 || limit > maxAuditLimit {
		problems.Check("limit", fmt.Errorf("use a number from 0 to %d", maxAuditLimit))
	}
	var cursor audit.Cursor
	if q.Has("after") {
		cursor, err = audit.ParseCursor(q.Get("after"))
		problems.Check("after", err)
	}
	if len(problems) > 0 {
		return problems
	}
	if err := Confine(caller(r), &filter); err != nil {
		return err
	}
	var page adminapi.AuditPage
	if q.Has("after") {
		page.Warnings = incomplete(a.Mirror.Missing(filter))
		page.Items, cursor, err = a.Audit.After(r.Context(), filter, cursor, limit)
	} else {
		page.Warnings = incomplete(a.Mirror.CatchUp(r.Context(), filter))
		page.Items, cursor, err = a.Audit.Last(r.Context(), filter, limit)
	}
	if err != nil {
		return fmt.Errorf("cannot read the audit log: %w", err)
	}
	page.Cursor = cursor.String()
	return writeJSON(w, http.StatusOK, page)
}

func auditFilter(q url.Values) (f audit.Filter, problems model.Problems) {
	f = audit.Filter{
		Event: audit.Event(q.Get("event")), Host: q.Get("host"), Server: q.Get("server"), Human: q.Get("human"),
		Agent: q.Get("agent"), Session: q.Get("session"), Method: q.Get("method"), Tool: q.Get("tool"),
		Decision: q.Get("decision"), Reason: q.Get("reason"), DecisionID: q.Get("decision_id"), TraceID: q.Get("trace_id"),
	}
	if f.Decision != "" {
		problems.Check("decision", model.OneOf([]string{audit.Allow, audit.Deny})(f.Decision))
	}
	if f.Event != "" {
		problems.Check("event", model.OneOf(audit.Events)(f.Event))
	}
	now := time.Now()
	f.Since = ReadTime(&problems, "since", q.Get("since"), now)
	f.Until = ReadTime(&problems, "until", q.Get("until"), now)
	return f, problems
}

// ReadTime reads the filter name, which is a time or a duration before now. An empty
// value is the zero time, and an invalid one is added to problems.
func ReadTime(problems *model.Problems, name, value string, now time.Time) time.Time {
	if value == "" {
		return time.Time{}
	}
	if ago, err := model.ParseDuration(value); err == nil {
		return now.Add(-ago)
	}
	t, err := model.ParseTime(value)
	if err != nil {
		problems.Check(name, fmt.Errorf("%w, or as a duration ago, like 15m or 7d", err))
	}
	return t
}

// Confine limits a filter to the records that an administrator may read.
func Confine(by rbac.Authority, f *audit.Filter) error {
	if !by.Can(rbac.ReadActivity, f.Host, f.Server) {
		f.Visible = func(host, server string) bool { return by.Can(rbac.ReadActivity, host, server) }
	}
	return requireQueried(by, rbac.ReadActivity, f.Host, f.Server)
}

func incomplete(gaps []string) (warnings model.Problems) {
	for _, gap := range gaps {
		warnings = append(warnings, model.Problem{Code: "audit_incomplete", Message: gap})
	}
	return warnings
}
