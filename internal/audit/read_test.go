package audit

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// copyFrom brings l's copy of a chain as far as from holds it.
func copyFrom(t *testing.T, l, from *Log, replica string) {
	t.Helper()
	must(t, from.Sync())
	for before := (Extent{File: -1}); ; {
		want, err := l.Want(replica)
		if must(t, err); want.From == before {
			return
		}
		chunk, err := from.Export(want)
		must(t, err)
		must(t, l.Import(replica, chunk))
		before = want.From
	}
}

// follow pages on from a cursor, as a client does.
func follow(t *testing.T, l *Log, f Filter, cursor *Cursor, page int) (got []string) {
	t.Helper()
	for {
		lines, next, err := l.After(t.Context(), f, *cursor, page)
		got = append(got, tools(t, lines, err)...)
		*cursor, err = ParseCursor(next.String())
		if must(t, err); len(lines) == 0 {
			return got
		}
	}
}

func TestReadingSpansFilesInBothDirections(t *testing.T) {
	l := open(t, Config{FileBytes: 100 << 10})
	want := numbered("tool", 700)
	want[300] = strings.Repeat("long", 40000)
	write(t, l, want...)
	if files, _ := l.dir.Files(); len(files) < 3 {
		t.Fatalf("only %d files", len(files))
	}
	for _, limit := range []int{0, 1, 450, 700, 1000} {
		if got := last(t, l, Filter{}, limit); !slices.Equal(got, want[max(700-limit, 0):]) {
			t.Errorf("the last %d: got %d records, or the wrong ones", limit, len(got))
		}
	}
	if got := follow(t, l, Filter{}, new(Cursor), 64); !slices.Equal(got, want) {
		t.Errorf("following gave %d records, or the wrong ones", len(got))
	}
}

func TestQueriesOverTwoReplicasAgreeWithReadingEverything(t *testing.T) {
	rng, c := rand.New(rand.NewPCG(1, 2)), &clock{time.Now()}
	a, b := open(t, Config{FileBytes: 20 << 10, Now: c.now}), open(t, Config{FileBytes: 30 << 10, Now: c.now})
	pick := func(values ...string) string { return values[rng.IntN(len(values))] }
	var all []Record
	for i := range 500 {
		r := Record{
			Event: Event(pick("call", "call", "admin", "outcome")), Human: pick("alice@example.com", "bob@example.com"), Agent: pick("", `"x"`, "é"),
			Server: fmt.Sprint("s", i/100), Decision: pick(Allow, Deny), Tool: fmt.Sprint(i), TraceID: fmt.Sprint(rng.IntN(50)), DecisionID: fmt.Sprint("d", i),
		}
		must(t, []*Log{a, b}[rng.IntN(2)].Write(&r))
		all = append(all, r)
	}
	copyFrom(t, a, b, b.Replica())

	check := func(state string) {
		for range 60 {
			like, f := all[rng.IntN(len(all))], Filter{}
			for i, set := range []func(){
				func() { f.Human = strings.ToUpper(like.Human) }, func() { f.Agent = like.Agent }, func() { f.Server = like.Server },
				func() { f.Decision = like.Decision }, func() { f.Event = like.Event }, func() { f.Since = like.Time },
				func() { f.Until = all[rng.IntN(len(all))].Time }, func() { f.TraceID = like.TraceID }, func() { f.DecisionID = like.DecisionID },
			} {
				if rng.IntN(3+i/2) == 0 {
					set()
				}
			}
			is := func(want, got string) bool { return want == "" || want == got }
			var want []string
			for _, r := range all {
				if is(strings.ToLower(f.Human), r.Human) && is(f.Agent, r.Agent) && is(f.Server, r.Server) && is(f.Decision, r.Decision) &&
					is(string(f.Event), string(r.Event)) && is(f.TraceID, r.TraceID) && is(f.DecisionID, r.DecisionID) &&
					(r.Event != Outcome || string(f.Event)+f.TraceID+f.DecisionID != "") && !r.Time.Before(f.Since) && (f.Until.IsZero() || r.Time.Before(f.Until)) {
					want = append(want, r.Tool)
				}
			}
			if got := last(t, a, f, 40); !slices.Equal(got, want[max(len(want)-40, 0):]) {
				t.Fatalf("%s, the last of %+v:\ngot  %q\nwant %q", state, f, got, want)
			}
			if got := follow(t, a, f, new(Cursor), 70); !slices.Equal(got, want) {
				t.Fatalf("%s, following %+v:\ngot  %q\nwant %q", state, f, got, want)
			}
		}
	}
	check("with no index")
	for file := 1; file <= 4; file++ {
		data, err := os.ReadFile(a.dir.Index(file))
		must(t, err)
		for i := file * 200; i < len(data); i += 40 {
			data[i]++
		}
		must(t, os.WriteFile(a.dir.Index(file), data, 0o600))
	}
	check("with damaged indexes")
	wantIntact(t, a)
}

func TestTailingSkipsAHistoryThatArrivesLate(t *testing.T) {
	c := &clock{time.Now().Add(-time.Hour)}
	old := open(t, Config{Now: c.now})
	write(t, old, "long ago")
	c.Time = time.Now()
	l := open(t, Config{Now: c.now})
	write(t, l, "before")
	_, cursor, err := l.Last(t.Context(), Filter{}, 1)
	must(t, err)
	copyFrom(t, l, old, old.Replica())
	got := follow(t, l, Filter{}, &cursor, 5)
	write(t, old, "theirs")
	write(t, l, "ours")
	got = append(got, follow(t, l, Filter{}, &cursor, 5)...)
	copyFrom(t, l, old, old.Replica())
	if got = append(got, follow(t, l, Filter{}, &cursor, 5)...); !slices.Equal(got, []string{"ours", "theirs"}) {
		t.Errorf("got %q", got)
	}
}

func TestEitherTraceFindsAnApprovedCall(t *testing.T) {
	l := open(t, Config{FileBytes: 1000})
	records := []Record{
		{Event: Call, Tool: "asked", TraceID: "first", ApprovalID: "A"},
		{Event: Call, Tool: "unrelated", TraceID: "other", ApprovalID: "B"},
		{Event: Approval, Tool: "approved", TraceID: "first", ApprovalID: "A"},
		{Event: Call, Tool: "plain", TraceID: "none"},
		{Event: Call, Tool: "retried", TraceID: "second", ApprovalID: "A"},
	}
	for i := range records {
		must(t, l.Write(&records[i]))
	}
	id := records[4].DecisionID
	must(t, l.Write(&Record{Event: Outcome, Tool: "ended", DecisionID: id, TraceID: "second", ApprovalID: "A"}))
	for filter, want := range map[*Filter]string{
		{TraceID: "first"}: "asked approved retried ended", {TraceID: "second"}: "asked approved retried ended", {TraceID: "none"}: "plain",
		{TraceID: "second", Event: Approval}: "approved", {DecisionID: id}: "retried ended", {Event: Outcome}: "ended", {Tool: "ended"}: "",
	} {
		if got := strings.Join(last(t, l, *filter, 10), " "); got != want {
			t.Errorf("%+v: got %q, want %q", filter, got, want)
		}
	}
	if got := last(t, l, Filter{DecisionID: id}, 1); !slices.Equal(got, []string{"retried"}) {
		t.Errorf("one record of a decision: %q", got)
	}
}

func TestCount(t *testing.T) {
	l := open(t, Config{FileBytes: 2000})
	for i := range 24 {
		must(t, l.Write(&Record{Event: []Event{Call, Outcome}[i%2], Tool: fmt.Sprint("t", i%3), Session: fmt.Sprint(i), AgentUnverified: i >= 18}))
	}
	same := func(string) string { return "any" }
	groups, err := l.Count(t.Context(), Filter{}, same, 6)
	must(t, err)
	got := map[string]int{}
	for r, n := range groups {
		got[fmt.Sprint(r.Event, " ", r.Tool, " ", r.Session, " ", r.AgentUnverified)] += n
	}
	want := map[string]int{"call t0 any false": 3, "call t1 any false": 3, "call t2 any false": 3, "call t0 any true": 1, "call t1 any true": 1, "call t2 any true": 1}
	if !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	if _, err := l.Count(t.Context(), Filter{}, same, 5); !errors.Is(err, ErrTooMany) {
		t.Errorf("over the limit: %v", err)
	}
}

func TestBadCursors(t *testing.T) {
	for _, s := range []string{"", "x", "-1", "1-0", "0.", "0.../..-1-0", "0.0123456789abcdef-1--1", "0.0123456789abcdef-1-2x", "99999999999999999"} {
		if _, err := ParseCursor(s); err == nil {
			t.Errorf("%q was accepted", s)
		}
	}
}

func TestACopyFollowsRetentionAndHasItsOwn(t *testing.T) {
	c := &clock{time.Now()}
	origin, l := open(t, Config{FileBytes: 2000, MaxBytes: 8000, Now: c.now}), open(t, Config{MaxAge: 48 * time.Hour, Now: c.now})
	id := origin.Replica()
	write(t, origin, "first", strings.Repeat("long", maxChunk/2), "third")
	copyFrom(t, l, origin, id)
	write(t, origin, numbered("t", 40)...)
	maintain(t, origin)
	copyFrom(t, l, origin, id)
	wantIntact(t, l)
	if r := reports(t, l)[1]; r.Retired == 0 || r.Retired+r.Records != 43 || last(t, l, Filter{}, 100)[0] != "first" {
		t.Errorf("a copy that fell behind retention: %+v", r)
	}

	must(t, origin.Close())
	copyFrom(t, l, origin, id)
	c.Time = c.Add(72 * time.Hour)
	files, _ := l.dir.Copy(id).Files()
	must(t, os.Chtimes(l.dir.Copy(id).Records(files[len(files)-1]), time.Time{}, time.Now().Add(-time.Hour)))
	maintain(t, l)
	copyFrom(t, l, origin, id)
	wantTools(t, l)
	newcomer := open(t, Config{})
	copyFrom(t, newcomer, l, id)
	wantIntact(t, newcomer)

	origin = open(t, origin.cfg)
	write(t, origin, "back")
	copyFrom(t, l, origin, id)
	wantTools(t, l, "back")
	wantIntact(t, l)
}

func TestAChunkMustContinueACopy(t *testing.T) {
	l, other := open(t, Config{}), "0123456789abcdef"
	for replica, at := range map[string]Extent{"../../x": {File: 1}, l.Replica(): {File: 9}, other: {File: 1, Records: 5}, "f" + other[1:]: {}} {
		if l.Import(replica, Chunk{At: at, Records: []byte("x\n")}) == nil {
			t.Errorf("%s at %+v was accepted", replica, at)
		}
	}
}
