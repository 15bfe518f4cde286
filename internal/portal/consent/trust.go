package consent

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

var trustPage = web.Template(pages, "trust.html", "client.html", "tools.html")

// level is one stop of the slider.
type level struct {
	Rank       int
	Name, Hint string
}

var levels = []level{{Rank: 1, Name: "Low", Hint: "Read"}, {Rank: 2, Name: "Medium", Hint: "Read and change"}, {Rank: 3, Name: "High", Hint: "Also delete and administer"}}

type toolView struct {
	Name, Description string
	Effect            model.Effect
	Verdicts          []verdict
	// Usable is set if some level that the person may choose allows the tool.
	Usable, Ticked bool
}

// toolList is the tools to tick, in the form's field of that name.
type toolList struct {
	Field string
	Tools []toolView
	// Usable counts those that can be ticked.
	Usable int
	// NeedsBoundToken is set if any takes a bound token, and the agent has not said that it will get one.
	NeedsBoundToken bool
}

// add ticks a tool that is usable and within the scope, if there is one.
func (l *toolList) add(t toolView, scope []string) {
	t.Ticked = t.Usable && (scope == nil || slices.Contains(scope, t.Name))
	l.NeedsBoundToken = l.NeedsBoundToken || slices.ContainsFunc(t.Verdicts, func(v verdict) bool { return v.Class == classUnbound })
	if t.Usable {
		l.Usable++
	}
	l.Tools = append(l.Tools, t)
}

func (l *toolList) sortByDanger() {
	slices.SortStableFunc(l.Tools, func(a, b toolView) int { return cmp.Compare(a.Effect.Danger(), b.Effect.Danger()) })
}

func (s *Service) showTrust(f *flow, srv policy.ServerPolicy, found probed) error {
	ceiling := f.ceiling(srv)
	view := struct {
		Client                 clientView
		Server, Change, Notice string
		Dynamic, Again         bool
		Level, Ceiling         int
		Levels                 []level
		toolList
		// Asked are the only tools that the client wants, and Absent those that the server lacks.
		Asked, Absent []string
		Limited       bool
	}{Client: f.client(), Server: label(srv), Dynamic: srv.IsDynamic(), Level: 1, Ceiling: ceiling.Rank(), Levels: levels, toolList: toolList{Field: "tool"}}
	if f.auth.Server == "" {
		view.Change = f.withChoice(nil)
	}
	if found.tools == nil {
		view.Notice = "Its tools cannot be listed just now, so there is no preview. The trust that you choose applies all the same."
	}
	var scope []string
	if old := s.Sessions.Sibling(s.Site.Registry.Snapshot(), f.draft(srv)); old != nil {
		view.Again, view.Level, scope = true, min(old.Trust.Rank(), view.Ceiling), old.Scope
	}
	view.Limited, view.Asked, view.Absent = f.auth.Tools != nil, f.auth.Tools, slices.Clone(f.auth.Tools)
	for _, tool := range found.tools {
		if view.Limited && !slices.Contains(view.Asked, tool.Name) {
			continue
		}
		view.Absent = slices.DeleteFunc(view.Absent, func(name string) bool { return name == tool.Name })
		view.add(f.preview(srv, tool, ceiling), scope)
	}
	view.sortByDanger()
	return f.Render(http.StatusOK, trustPage, "Connect to "+label(srv), view)
}

// readTrust reads the slider's position, or a level's name.
func readTrust(value string) model.Trust {
	if rank, err := strconv.Atoi(value); err == nil && rank >= 1 && rank <= len(model.Trusts) {
		return model.Trusts[rank-1]
	}
	return model.Trust(value)
}

// readScope returns nil if no tool was unticked, so that tools which the server
// adds later are allowed like the rest. suffix ends the names of the fields.
func (f *flow) readScope(suffix string) ([]string, bool) {
	ticked := slices.Compact(slices.Sorted(slices.Values(f.PostForm["tool"+suffix])))
	offered, err := strconv.Atoi(f.PostForm.Get("offered" + suffix))
	if err != nil || len(ticked) > model.MaxTools || slices.ContainsFunc(ticked, func(name string) bool { return len(name) > model.MaxToolNameLength }) {
		return nil, false
	}
	if len(ticked) == offered {
		return nil, true
	}
	return append([]string{}, ticked...), true
}

func (s *Service) allow(f *flow, srv policy.ServerPolicy) error {
	sess, ceiling := f.draft(srv), f.ceiling(srv)
	scope, ok := f.readScope("")
	trust := readTrust(f.PostForm.Get("trust"))
	if !ok || trust.Rank() == 0 {
		return f.unreadable()
	}
	if old := s.Sessions.Sibling(s.Site.Registry.Snapshot(), sess); old != nil && scope == nil && f.PostForm.Get("offered") == "0" {
		scope = old.Scope // the page had no tool to tick, so the person has not widened anything
	}
	if asked := f.auth.Tools; asked != nil {
		// What the page could not offer is left out, unless it could offer nothing at all.
		ticked, blind := f.PostForm["tool"], f.PostForm.Has("blind")
		scope = slices.DeleteFunc(slices.Clone(asked), func(name string) bool { return !blind && !slices.Contains(ticked, name) })
	}
	sess.Trust, sess.Scope = trust, scope
	if trust.Rank() > ceiling.Rank() {
		return f.aboveCeiling(sess, srv, ceiling)
	}
	if err := f.recordConsent(sess); err != nil {
		return err
	}
	return s.OAuth.Grant(f.Request, f.auth, sess)
}

func (f *flow) unreadable() error {
	return &web.Problem{Status: http.StatusBadRequest, Title: "The form could not be read", Message: "Nothing was granted.", Back: f.URL.RequestURI()}
}

func (f *flow) aboveCeiling(sess *session.Session, srv policy.ServerPolicy, ceiling model.Trust) error {
	rec := sess.Record(audit.Consent, "consent.give")
	rec.Decision, rec.Reason = audit.Deny, "above_ceiling"
	return cmp.Or[error](f.Record(rec), &web.Problem{Status: http.StatusForbidden, Title: "That is more than you may give", Back: f.URL.RequestURI(),
		Message: fmt.Sprintf("Your access to %s goes up to %s trust, so nothing was granted. Choose a lower level, or ask an administrator.", label(srv), cmp.Or(ceiling, "no"))})
}

func (f *flow) recordConsent(sess *session.Session) error {
	rec := sess.Record(audit.Consent, "consent.give")
	rec.Reason = "person"
	if sess.Scope != nil {
		rec.Object, _ = json.Marshal(map[string][]string{"tools": sess.Scope}) // without it, if a name is not UTF-8
	}
	return f.Record(rec)
}
