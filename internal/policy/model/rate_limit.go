package model

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// RateKeys lists what a rate limit can count separately.
var RateKeys = []string{"human", "agent", "server", "tool"}

const maxCalls = 100000

// RateLimit allows at most Calls in any Window, counted separately for each
// combination of what Per names. With an empty Per there is one count.
type RateLimit struct {
	Host    string   `json:"host"`
	Name    string   `json:"name"`
	Calls   int      `json:"calls"`
	Window  string   `json:"window,omitzero"`
	Per     []string `json:"per,omitzero"`
	Servers []string `json:"servers,omitzero"`
	Tools   []string `json:"tools,omitzero"`
	Effects []Effect `json:"effects,omitzero"`
	Teams   []string `json:"teams,omitzero"`
}

// KindRateLimit describes [RateLimit].
var KindRateLimit = newKind(Kind{Name: "rate_limit", Segment: "rate-limits", Parent: KindHost, Param: "rate_limit"},
	field("host", PartOfID, func(r *RateLimit) *string { return &r.Host }),
	field("name", PartOfID, func(r *RateLimit) *string { return &r.Name }),
	restriction("calls", raised, func(r *RateLimit) *int { return &r.Calls }),
	field("window", MayWiden, func(r *RateLimit) *string { return &r.Window }),
	field("per", MayWiden, func(r *RateLimit) *[]string { return &r.Per }),
	field("servers", MayWiden, func(r *RateLimit) *[]string { return &r.Servers }),
	field("tools", MayWiden, func(r *RateLimit) *[]string { return &r.Tools }),
	field("effects", MayWiden, func(r *RateLimit) *[]Effect { return &r.Effects }),
	field("teams", MayWiden, func(r *RateLimit) *[]string { return &r.Teams }),
)

// Ref implements [Object].
func (r *RateLimit) Ref() Ref { return KindRateLimit.Ref(r.Host, r.Name) }

// SetDefaults implements [Defaulter].
func (r *RateLimit) SetDefaults() {
	r.Window = cmp.Or(r.Window, "1m")
	if r.Per == nil {
		r.Per = []string{"human"}
	}
}

// OnlyRestricts implements [Restrictor].
func (r *RateLimit) OnlyRestricts() bool { return true }

// Selector implements [Control].
func (r *RateLimit) Selector() Selector {
	return Selector{Servers: r.Servers, Tools: r.Tools, Effects: r.Effects, Teams: r.Teams}
}

// NamesTeam implements [Control].
func (r *RateLimit) NamesTeam(team string) bool { return slices.Contains(r.Teams, team) }

// ReadsEffects implements [Control].
func (r *RateLimit) ReadsEffects() bool { return r.Effects != nil }

// Validate implements [Object].
func (r *RateLimit) Validate() (ps Problems) {
	ps.checkNamed(r.Host, r.Name)
	if r.Calls < 1 || r.Calls > maxCalls {
		ps.Check("calls", fmt.Errorf("use a number from 1 to %d", maxCalls))
	}
	ps.Check("window", optional(r.Window, DurationWithin("1s", "1d")))
	CheckEach(&ps, "per", r.Per, len(RateKeys), OneOf(RateKeys))
	ps.checkScope(r.Servers, r.Tools, r.Effects)
	checkSelector(&ps, "teams", r.Teams, CheckName)
	return ps
}

// Duration is the parsed Window.
func (r *RateLimit) Duration() time.Duration { return DurationOf(r.Window) }
