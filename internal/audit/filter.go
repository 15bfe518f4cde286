package audit

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/index"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Filter selects the records that match every field that is set.
//
// Outcomes are selected only by Event, DecisionID or TraceID. A TraceID also
// selects the records that share an approval with those of the trace, since
// the retry of an approved call may belong to another.
type Filter struct {
	Since, Until                                time.Time
	Event                                       Event
	Host, Server, Human, Agent, Session, Method string
	Tool, Decision, Reason, DecisionID, TraceID string
	// Visible, if set, must accept a record's host and server.
	Visible func(host, server string) bool
}

// query is a filter prepared for searching indexes.
type query struct {
	Filter
	want [index.Fields]string
	// approvals are those that the trace touches, and approvalSums their sums.
	approvals    map[string]bool
	approvalSums map[uint32]bool
	// onlyApprovals narrows the search to records that name one.
	onlyApprovals bool
}

func newQuery(f Filter) *query {
	r := Record{
		Event: f.Event, Host: f.Host, Server: f.Server, Human: model.FoldEmail(f.Human), Agent: f.Agent, Session: f.Session,
		Method: f.Method, Tool: f.Tool, Decision: f.Decision, Reason: policy.Reason(f.Reason),
	}
	q := &query{Filter: f}
	for field, value := range indexed(&r) {
		if value != nil {
			q.want[field] = *value
		}
	}
	return q
}

// indexed points to the members of a record that an index holds as text.
func indexed(r *Record) [index.Fields]*string {
	return [index.Fields]*string{
		index.Event: (*string)(&r.Event), index.Host: &r.Host, index.Server: &r.Server, index.Human: &r.Human,
		index.Agent: &r.Agent, index.Session: &r.Session, index.Method: &r.Method, index.Tool: &r.Tool,
		index.Decision: &r.Decision, index.Reason: (*string)(&r.Reason), index.Grant: &r.Grant, index.Effect: (*string)(&r.Effect),
		index.Item: &r.Item, index.ConsentedTrust: (*string)(&r.ConsentedTrust), index.Upstream: &r.Upstream,
	}
}

func (q *query) hidesOutcomes() bool { return q.Event == "" && q.DecisionID == "" && q.TraceID == "" }

// matches checks a whole record, since an index can propose ones that do not match.
func (q *query) matches(r *Record) bool {
	for field, value := range indexed(r) {
		if want := q.want[field]; want != "" && want != *value {
			return false
		}
	}
	return (q.Visible == nil || q.Visible(r.Host, r.Server)) && (r.Event != Outcome || !q.hidesOutcomes()) &&
		(q.DecisionID == "" || q.DecisionID == r.DecisionID) &&
		(q.TraceID == "" || q.TraceID == r.TraceID || q.approvals[r.ApprovalID]) &&
		!r.Time.Before(q.Since) && (q.Until.IsZero() || r.Time.Before(q.Until))
}

// nanos is t.UnixNano for any time, however far away.
func nanos(t time.Time) int64 { return int64(t.Sub(time.Unix(0, 0))) }

// rows returns those of a table, from the first on, that may match.
func (q *query) rows(t index.Table, first int) ([]int32, error) {
	since, until, s := nanos(q.Since), int64(math.MaxInt64), t.Summary()
	if !q.Until.IsZero() {
		until = nanos(q.Until)
	}
	if first >= s.Rows || s.Latest < since || s.Earliest >= until {
		return nil, nil
	}
	sel := selection{table: t, first: first}
	if q.DecisionID != "" {
		want := index.Sum([]byte(q.DecisionID))
		sel.bySums(index.DecisionID, func(_ int32, sum uint32) bool { return sum == want })
	}
	if q.TraceID != "" {
		q.selectTrace(&sel)
	}
	// Try the rarer values first: if a file lacks one, no other column need be read.
	for _, field := range [...]index.Field{index.Session, index.Human, index.Tool, index.Agent, index.Reason, index.Server, index.Method, index.Decision, index.Host, index.Event} {
		if want := q.want[field]; want != "" {
			sel.byValue(field, want, true)
		}
	}
	if q.Visible != nil {
		sel.byPlace(q.Visible)
	}
	if q.hidesOutcomes() {
		sel.byValue(index.Event, string(Outcome), false)
	}
	if (s.Earliest < since || s.Latest >= until) && !sel.done() {
		var times []int64
		times, sel.err = t.Times()
		sel.keep(func(row int32) bool { return since <= times[row] && times[row] < until })
	}
	if !sel.narrowed {
		sel.keep(func(int32) bool { return true })
	}
	return sel.rows, sel.err
}

func (q *query) selectTrace(sel *selection) {
	want := index.Sum([]byte(q.TraceID))
	var approvals []uint32
	if len(q.approvalSums) > 0 && !sel.done() {
		approvals, sel.err = sel.table.Sums(index.ApprovalID)
	}
	sel.bySums(index.TraceID, func(row int32, sum uint32) bool {
		return sum == want || approvals != nil && approvals[row] != 0 && q.approvalSums[approvals[row]]
	})
	if q.onlyApprovals {
		sel.bySums(index.ApprovalID, func(_ int32, sum uint32) bool { return sum != 0 })
	}
}

// selection is the rows that are left. Until it is narrowed, that is all from first on.
type selection struct {
	table    index.Table
	first    int
	rows     []int32
	narrowed bool
	err      error
}

func (s *selection) done() bool { return s.err != nil || s.narrowed && len(s.rows) == 0 }

func (s *selection) keep(wanted func(row int32) bool) {
	switch {
	case s.done():
	case s.narrowed:
		s.rows = slices.DeleteFunc(s.rows, func(row int32) bool { return !wanted(row) })
	default:
		s.narrowed = true
		for row, rows := int32(s.first), int32(s.table.Summary().Rows); row < rows; row++ {
			if wanted(row) {
				s.rows = append(s.rows, row)
			}
		}
	}
}

func (s *selection) bySums(id index.ID, wanted func(row int32, sum uint32) bool) {
	if s.done() {
		return
	}
	var sums []uint32
	sums, s.err = s.table.Sums(id)
	s.keep(func(row int32) bool { return wanted(row, sums[row]) })
}

// byValue keeps the rows that have a value or, unless has, those that do not.
func (s *selection) byValue(field index.Field, value string, has bool) {
	if s.done() {
		return
	}
	var column index.Column
	column, s.err = s.table.Column(field)
	if code := slices.Index(column.Values, value); code >= 0 {
		s.keep(func(row int32) bool { return (column.Codes[row] == uint32(code)) == has })
	} else if has {
		s.rows, s.narrowed = nil, true
	}
}

func (s *selection) byPlace(visible func(host, server string) bool) {
	if s.done() {
		return
	}
	hosts, err1 := s.table.Column(index.Host)
	servers, err2 := s.table.Column(index.Server)
	s.err = errors.Join(err1, err2)
	known := map[[2]uint32]bool{}
	s.keep(func(row int32) bool {
		place := [2]uint32{hosts.Codes[row], servers.Codes[row]}
		if _, asked := known[place]; !asked {
			known[place] = visible(hosts.Values[place[0]], servers.Values[place[1]])
		}
		return known[place]
	})
}
