package console

import (
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	maxBars = 36
	// longestChart is how far back a chart goes, whatever the filter says.
	longestChart = 365 * model.Day
	// shortestChart is the shortest time that a chart zooms in to by itself.
	shortestChart = 15 * time.Minute
	// maxGroups bounds the memory that counting one bar takes.
	maxGroups = 200000
	// The chart's own units. Its template draws bars to match.
	barPitch    = 10
	chartHeight = 100.0
	// minHeight keeps one refusal visible beside thousands of calls.
	minHeight = 1.5
)

type step struct {
	length time.Duration
	name   string
}

var steps = []step{
	{time.Second, "second"}, {5 * time.Second, "5 seconds"}, {30 * time.Second, "30 seconds"}, {2 * time.Minute, "2 minutes"}, {10 * time.Minute, "10 minutes"},
	{time.Hour, "hour"}, {6 * time.Hour, "6 hours"}, {model.Day, "day"}, {7 * model.Day, "week"}, {14 * model.Day, "2 weeks"},
}

// chart is calls over time, as stacked bars.
type chart struct {
	Step             string
	Allowed, Refused int
	// Top is the number of calls at full height.
	Top, Width int
	Bars       []bar
	Ticks      []string
}

type bar struct {
	Start            time.Time
	Allowed, Refused int
	// Link narrows the page to the bar's time.
	Link                                             string
	X                                                int
	AllowedY, AllowedHeight, RefusedY, RefusedHeight float64
}

// chartOf counts the calls that match a filter. It returns nil if there are none.
func (c *Console) chartOf(r *request, filter audit.Filter, now time.Time) (*chart, error) {
	from, until := filter.Since, filter.Until
	if until.IsZero() || until.After(now) {
		until = now
	}
	if earliest := until.Add(-longestChart); from.Before(earliest) {
		from = earliest
	}
	for {
		s := stepFor(until.Sub(from))
		ch, err := c.countBars(r, filter, from, until, s)
		if err != nil || ch.Allowed+ch.Refused == 0 {
			return nil, err
		}
		// If the visitor chose no start, zoom in, so that the calls do not all fall in the last few bars.
		first := ch.Bars[slices.IndexFunc(ch.Bars, func(b bar) bool { return b.Allowed+b.Refused > 0 })].Start
		closer := max(until.Sub(first), shortestChart)
		if since := r.param("since"); since != "" && since != allTime || stepFor(closer).length >= s.length {
			ch.layOut(s.length)
			return ch, nil
		}
		from = until.Add(-closer)
	}
}

// stepFor returns the finest step that covers a time in [maxBars], and one more for the ends.
func stepFor(d time.Duration) step {
	return steps[slices.IndexFunc(steps, func(s step) bool { return d < s.length*maxBars })]
}

func (c *Console) countBars(r *request, filter audit.Filter, from, until time.Time, s step) (*chart, error) {
	ch := &chart{Step: s.name}
	filter.Event = audit.Call
	for start := from.Truncate(s.length).UTC(); start.Before(until); start = start.Add(s.length) {
		end := start.Add(s.length)
		b := bar{Start: start, Link: r.here("since", start.Format(time.RFC3339), "until", end.Format(time.RFC3339), "before", "", "skip", "")}
		filter.Since, filter.Until = slices.MaxFunc([]time.Time{start, from}, time.Time.Compare), slices.MinFunc([]time.Time{end, until}, time.Time.Compare)
		groups, err := c.api.Audit.Count(r.Context(), filter, func(string) string { return "" }, maxGroups)
		if err != nil {
			return nil, err
		}
		for rec, n := range groups {
			if rec.Decision == audit.Allow {
				b.Allowed += n
			} else {
				b.Refused += n
			}
		}
		ch.Bars, ch.Allowed, ch.Refused = append(ch.Bars, b), ch.Allowed+b.Allowed, ch.Refused+b.Refused
	}
	return ch, nil
}

func (ch *chart) layOut(step time.Duration) {
	for _, b := range ch.Bars {
		ch.Top = max(ch.Top, b.Allowed+b.Refused)
	}
	ch.Top, ch.Width = roundUp(ch.Top), len(ch.Bars)*barPitch
	height := func(calls int) float64 {
		if calls == 0 {
			return 0
		}
		return max(chartHeight*float64(calls)/float64(ch.Top), minHeight)
	}
	for i := range ch.Bars {
		b := &ch.Bars[i]
		b.X, b.AllowedHeight, b.RefusedHeight = i*barPitch+1, height(b.Allowed), height(b.Refused)
		b.RefusedY = chartHeight - b.RefusedHeight // at the base, where they can be compared
		b.AllowedY = b.RefusedY - b.AllowedHeight
	}
	layout := "2 Jan 15:04"
	if step < time.Minute {
		layout = time.TimeOnly
	} else if step >= model.Day {
		layout = "2 Jan 2006"
	}
	for half := range 3 {
		ch.Ticks = append(ch.Ticks, ch.Bars[0].Start.Add(step*time.Duration(half*len(ch.Bars))/2).Format(layout))
	}
}

// Half is the number of calls at half height.
func (ch *chart) Half() int { return ch.Top / 2 }

// roundUp returns the least round, even number that is at least n.
func roundUp(n int) int {
	for unit := 1; ; unit *= 10 {
		for _, m := range []int{2, 4, 6, 8, 10} {
			if m*unit >= n {
				return m * unit
			}
		}
	}
}
