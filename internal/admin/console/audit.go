package console

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

const (
	recordsPerPage = 50
	defaultSince   = "24h"
	// allTime is the value of since that sets no limit.
	allTime = "all"
)

var (
	auditPage = parse("audit.html")

	errEnough = errors.New("enough records")
)

type span struct{ Value, Label string }

var spans = []span{{"15m", "Last 15 minutes"}, {"1h", "Last hour"}, {defaultSince, "Last 24 hours"}, {"7d", "Last 7 days"}, {"30d", "Last 30 days"}, {allTime, "All time"}}

type auditView struct {
	Since    string
	Spans    []span
	Events   []audit.Event
	Warnings []string
	Chart    *chart
	Records  []audit.Record
	// More says that one of the rarer filters is set.
	More                   bool
	Older, Newest, AnyTime string
}

// auditFilter reads the filters, which are named as in the admin API.
func (r *request) auditFilter(since string, now time.Time) (audit.Filter, error) {
	host, server := placeOf(r.param)
	f := audit.Filter{
		Event: audit.Event(r.param("event")), Host: host, Server: server, Human: r.param("human"), Agent: r.param("agent"),
		Session: r.param("session"), Method: r.param("method"), Tool: r.param("tool"), Decision: r.param("decision"), Reason: r.param("reason"), TraceID: r.param("trace_id"),
	}
	var problems model.Problems
	if f.Decision != "" {
		problems.Check("decision", model.OneOf([]string{audit.Allow, audit.Deny})(f.Decision))
	}
	if f.Event != "" {
		problems.Check("event", model.OneOf(audit.Events)(f.Event))
	}
	if since != allTime {
		f.Since = admin.ReadTime(&problems, "since", since, now)
	}
	if until := r.param("until"); until != allTime {
		f.Until = admin.ReadTime(&problems, "until", until, now)
	}
	if len(problems) > 0 {
		return f, invalid(web.Sentence(problems))
	}
	return f, admin.Confine(r.by, &f)
}

func (c *Console) search(r *request) error {
	view, now := auditView{Since: cmp.Or(r.param("since"), defaultSince), Spans: spans, Events: audit.Events}, time.Now()
	if r.param("since") == "" && r.param("trace_id") != "" {
		view.Since = allTime
	}
	filter, err := r.auditFilter(view.Since, now)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(spans, func(s span) bool { return s.Value == view.Since }) {
		view.Spans = append(slices.Clip(spans), span{view.Since, "Since " + view.Since})
	}
	if view.Since != allTime {
		view.AnyTime = r.here("since", allTime, "until", "", "before", "", "skip", "")
	}
	view.More = slices.ContainsFunc([]string{"event", "host", "session", "method", "reason", "until"}, func(name string) bool { return r.param(name) != "" })
	view.Warnings = c.api.Mirror.CatchUp(r.Context(), filter)
	if err := c.listRecords(r, filter, &view); err != nil {
		return err
	}
	if len(view.Records) > 0 && filter.TraceID == "" && (filter.Event == "" || filter.Event == audit.Call) {
		view.Chart, err = c.chartOf(r, filter, now)
		if errors.Is(err, audit.ErrTooMany) {
			view.Warnings = append(view.Warnings, "there are too many different calls to chart: narrow the filters")
		} else if err != nil {
			return err
		}
	}
	return r.render(auditPage, "Audit", view)
}

// listRecords reads one page, newest first. A later page begins at the time in
// "before", less the "skip" records of that very time which were shown already.
func (c *Console) listRecords(r *request, filter audit.Filter, view *auditView) error {
	var before time.Time
	skip, _ := strconv.Atoi(r.param("skip"))
	if value := r.param("before"); value != "" {
		var err error
		before, err = model.ParseTime(value)
		if err != nil {
			return invalid(web.Sentence(err))
		}
		if end := before.Add(time.Nanosecond); filter.Until.IsZero() || end.Before(filter.Until) {
			filter.Until = end
		}
		view.Newest = r.here("before", "", "skip", "")
	}
	last, alike := before, 0
	err := c.api.Audit.Each(r.Context(), filter, func(rec *audit.Record) error {
		if len(view.Records) == recordsPerPage {
			view.Older = r.here("before", last.Format(time.RFC3339Nano), "skip", alike)
			return errEnough
		}
		if !rec.Time.Equal(last) {
			last, alike = rec.Time, 0
		}
		alike++
		if !last.Equal(before) || alike > skip {
			view.Records = append(view.Records, *rec)
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}
