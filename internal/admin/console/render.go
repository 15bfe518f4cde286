package console

import (
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

//go:embed pages assets
var files embed.FS

var funcs = template.FuncMap{
	"link":    link,
	"name":    name,
	"whole":   plain.Line,
	"number":  plain.Number,
	"count":   plain.Count,
	"json":    plain.JSON,
	"words":   words,
	"instant": func(t time.Time) string { return t.UTC().Format("2 Jan 15:04:05") },
	"exactly": func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04:05.000 UTC") },
}

// parse puts a page, which defines "content", into the layout. Its data is .Data.
func parse(page string) web.Page {
	return web.NewPage(func() *template.Template {
		return template.Must(web.Parts().Funcs(funcs).ParseFS(files, "pages/layout.html", "pages/parts.html", "pages/"+page))
	})
}

// frame is what the layout shows around a page.
type frame struct {
	Title, CSRF, Here, Path string
	// Who is empty unless someone is signed in.
	Who, Roles, Version string
	Sections            []section
	Query               url.Values
	Data                any
}

// In reports whether the page belongs to a section.
func (f frame) In(s section) bool { return strings.HasPrefix(f.Path, s.Path) }

func (r *request) render(page web.Page, title string, data any) error {
	return r.renderAs(http.StatusOK, page, title, data)
}

func (r *request) renderAs(status int, page web.Page, title string, data any) error {
	f := frame{Title: title, CSRF: r.tag("csrf"), Here: r.here(), Path: r.URL.Path, Query: r.query, Data: data}
	if r.known {
		f.Who, f.Roles = strings.TrimPrefix(r.by.String(), "human:"), access.Few(rolesOf(r.by), 4)
		f.Sections, f.Version = sectionsFor(r.by), r.snapshot.Version()
	}
	return page.Write(r.w, status, f)
}

// rolesOf words each role with where it holds.
func rolesOf(by rbac.Authority) (roles []string) {
	for _, b := range by.Bindings {
		role := words(b.Role)
		if b.Host != "" {
			role += " of " + path.Join(b.Host, b.Server, b.Team)
		}
		roles = append(roles, role)
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}

// name prepares an outsider's name for a person to read. What is invisible is
// spelled out and not dropped, so that two names never look the same for it.
func name(limit int, s string) string {
	if runes := []rune(plain.Line(s)); len(runes) > limit {
		return string(runes[:limit-1]) + "…"
	}
	return plain.Line(s)
}

// words makes a code such as no_grant read as words.
func words(code any) string { return strings.ReplaceAll(fmt.Sprint(code), "_", " ") }
