package review

import (
	"slices"
	"strings"
	"testing"

	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// reviewOfUpdate is the part of [OfPlan] that needs no plan, so the objects need not be valid.
func reviewOfUpdate(was, is model.Object) *Report {
	git := server("git")
	r := newReport(at.Snapshot(git, was), at.Snapshot(git, is), knownTools, at.Now)
	r.compare(nil)
	r.noteChanges()
	return r
}

func TestAFieldWithNoEntryIsAGain(t *testing.T) {
	for _, kind := range model.Kinds {
		for i, f := range kind.Fields {
			if f.Impact == model.PartOfID {
				continue
			}
			t.Run(kind.Name+"."+f.Name, func(t *testing.T) {
				kind.Fields[i].Impact = model.Unclassified
				defer func() { kind.Fields[i] = f }()
				was := at.Blank(kind)
				r := reviewOfUpdate(was, at.WithOther(was, f))
				names := func(n Note) bool { return n.Kind == "unclassified" && strings.Contains(n.Message, f.Attribute()) }
				if r.Widest() != model.Destructive || !slices.ContainsFunc(r.Notices, names) {
					t.Errorf("widest %q, with %+v", r.Widest(), r.Notices)
				}
			})
		}
	}
}

func TestFieldsWithAnEntryAreJudged(t *testing.T) {
	for _, kind := range model.Kinds {
		for _, f := range kind.Fields {
			if f.Impact == model.PartOfID {
				continue
			}
			t.Run(kind.Name+"."+f.Name, func(t *testing.T) {
				was := at.Blank(kind)
				r := reviewOfUpdate(was, at.WithOther(was, f))
				if slices.ContainsFunc(r.Notices, func(n Note) bool { return n.Kind == "unclassified" }) {
					t.Error("no notice says what its change does: add one in notices.go")
				}
				if f.Impact == model.Neutral && r.Widest() != "" {
					t.Errorf("it is neutral, but counts as a gain: %+v", r.Notices)
				}
			})
		}
	}
}

func TestAFieldThatNoNoticeCoversIsAGain(t *testing.T) {
	i := slices.IndexFunc(model.KindServer.Fields, func(f model.Field) bool { return f.Name == "timeout" })
	model.KindServer.Fields[i].Impact = model.MayWiden
	defer func() { model.KindServer.Fields[i].Impact = model.Neutral }()
	slow := server("git")
	slow.Timeout = "1h"
	if r := reviewOf(t, objects{server("git")}, objects{slow}, knownTools); r.Widest() != model.Destructive {
		t.Errorf("widest %q, with %+v", r.Widest(), r.Notices)
	}
}

func TestAKindWithNoNoticeIsAGain(t *testing.T) {
	// A team stands in for such a kind.
	was, is := team("eng", "al"), team("eng", "bob")
	for name, c := range map[string]change{
		"is added":            newChange(is.Ref(), nil, is),
		"is removed":          newChange(is.Ref(), was, nil),
		"changes its members": newChange(is.Ref(), was, is),
	} {
		r := new(Report)
		r.noteOtherKind(c)
		if r.Widest() != model.Destructive || !strings.Contains(r.Notices[0].Message, name) {
			t.Errorf("%s: widest %q, with %+v", name, r.Widest(), r.Notices)
		}
	}
}

func TestHostSettingsThatGiveAccess(t *testing.T) {
	for attribute, loosen := range map[string]func(*model.Host){
		"allowed_origins":       func(h *model.Host) { h.AllowedOrigins = []string{"https://app.example.com"} },
		"session_idle_timeout":  func(h *model.Host) { h.SessionIdleTimeout = "60d" },
		"session_max_lifetime":  func(h *model.Host) { h.SessionMaxLifetime = "180d" },
		"access_token_lifetime": func(h *model.Host) { h.AccessTokenLifetime = "2h" },
	} {
		t.Run(attribute, func(t *testing.T) {
			tight := model.Host{Name: "acme", URL: "https://acme.example.com"}
			tight.SetDefaults()
			loose := tight
			loosen(&loose)
			for widest, r := range map[model.Effect]*Report{
				model.Destructive: reviewOf(t, objects{&tight, server("git")}, objects{&loose, server("git")}, knownTools),
				"":                reviewOf(t, objects{&loose, server("git")}, objects{&tight, server("git")}, knownTools),
			} {
				if got := render(t, r)["txt"]; r.Widest() != widest || !strings.Contains(got, "host acme changes its "+attribute) {
					t.Errorf("widest %q, want %q, in %s", r.Widest(), widest, got)
				}
			}
		})
	}
}
