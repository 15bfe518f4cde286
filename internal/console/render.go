package console

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/web"
)

//go:embed pages assets
var files embed.FS

var funcs = template.FuncMap{
	"link":    link,
	"name":    name,
	"whole":   plain.Line,
	"number":  number,
	"count":   count,
	"tone":    tone,
	"json":    plain.JSON,
	"words":   words,
	"instant": func(t time.Time) string { return t.UTC().Format("2 Jan 15:04:05") },
	"exactly": func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04:05.000 UTC") },
}

// parse parses a page, which defines "content", into the layout. Its data is .Data.
func parse(page string) *template.Template {
	return template.Must(template.New("layout.html").Funcs(web.Funcs).Funcs(funcs).ParseFS(files, "pages/layout.html", "pages/parts.html", "pages/"+page))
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

func (r *request) render(page *template.Template, title string, data any) error {
	return r.renderAs(http.StatusOK, page, title, data)
}

func (r *request) renderAs(status int, page *template.Template, title string, data any) error {
	f := frame{Title: title, CSRF: r.tag("csrf"), Here: r.here(), Path: r.URL.Path, Query: r.query, Data: data}
	if r.known {
		f.Who, f.Roles = strings.TrimPrefix(r.by.String(), "human:"), access.Few(rolesOf(r.by), 4)
		f.Sections, f.Version = sectionsFor(r.by), r.snapshot.Version()
	}
	var body bytes.Buffer
	if err := page.Execute(&body, f); err != nil {
		return err
	}
	r.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	r.w.WriteHeader(status)
	_, _ = body.WriteTo(r.w) // the browser has gone
	return nil
}

// rolesOf words each role with where it holds.
func rolesOf(by policy.Authority) (roles []string) {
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

// number writes a count with its thousands set apart.
func number(n any) string {
	digits := fmt.Sprint(n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// count writes "1 tool" or "42 tools".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}

// tone is the class that colours an effect, a status, a decision or an outcome.
func tone(value any) string {
	switch fmt.Sprint(value) {
	case "read", "active", "approved", "allow", "ok":
		return "good"
	case "write", "pending", "tool_error", "cut", "unavailable":
		return "warn"
	case "admin", "destructive", "revoked", "denied", "deny", "rpc_error", "upstream_failure":
		return "bad"
	}
	return "plain"
}
