package web

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"
)

//go:embed *.html assets
var files embed.FS

var funcs = template.FuncMap{
	"text":     Text,
	"tone":     tone,
	"datetime": func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") },
}

// Page is parsed when it is first shown, since a daemon may never show it.
type Page func() *template.Template

// Pages has every page that a package declares, so that a test can parse them all.
var Pages []Page

// NewPage declares a page. It is for the variables of a package.
func NewPage(parse func() *template.Template) Page {
	page := sync.OnceValue(parse)
	Pages = append(Pages, page)
	return page
}

var problemPage = Template(files, "problem.html")

// Parts returns an empty layout.html, with the functions and the
// parts that every page can use.
func Parts() *template.Template {
	return template.Must(template.New("layout.html").Funcs(funcs).ParseFS(files, "parts.html"))
}

// Template puts a page, which defines "content", into the layout. Further
// files hold parts that it uses. The page's data is .Data; a form needs
// {{template "csrf" $}}.
func Template(fsys fs.FS, names ...string) Page {
	return NewPage(func() *template.Template {
		return template.Must(template.Must(Parts().ParseFS(files, "layout.html")).ParseFS(fsys, names...))
	})
}

// Write answers with a page, or writes nothing if it fails.
func (p Page) Write(w http.ResponseWriter, status int, view any) error {
	var body bytes.Buffer
	if err := p().Execute(&body, view); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w) // the browser has gone
	return nil
}

// Render writes a page.
func (r *Request) Render(status int, page Page, title string, data any) error {
	view := struct {
		Title, Host, Email, CSRF, Here string
		Passkeys                       bool
		Data                           any
	}{Title: title, Host: r.Tenant.Name, CSRF: r.csrfToken(), Here: r.URL.RequestURI(), Data: data}
	if r.Person != nil {
		view.Email, view.Passkeys = r.Person.Email, r.Passkeys().Object != nil
	}
	return page.Write(r.W, status, view)
}

// AddCommonRoutes adds the style sheet and script, and the page for all other paths.
func (s *Site) AddCommonRoutes() {
	s.Handle("GET /assets/{file}", func(r *Request) { ServeAsset(r.W, r.Request) })
	s.Handle("/", func(r *Request) {
		http.Error(r.W, "Not found. Agents connect to "+r.Tenant.Origin+"/mcp.", http.StatusNotFound)
	})
}

// ServeAsset serves the style sheet, script or image that the path's {file} names.
func ServeAsset(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=300")
	http.ServeFileFS(w, r, files, "assets/"+r.PathValue("file"))
}

// Text prepares an outsider's text for a person to read: one line of at most
// limit characters, with nothing invisible that could reorder or hide a part.
// Escaping is the template's job.
func Text(limit int, s string) string {
	s = strings.Join(strings.Fields(strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.IsGraphic(r) {
			return r
		}
		return -1
	}, s)), " ")
	if utf8.RuneCountInString(s) > limit {
		return string([]rune(s)[:limit-1]) + "…"
	}
	return s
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

// Sentence gives an error's text a capital and a full stop.
func Sentence(err error) string {
	first, size := utf8.DecodeRuneInString(err.Error())
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(err.Error()[size:], ".") + "."
}

// LocalPath returns next if it is a path on this site, and otherwise "/".
func LocalPath(next string) string {
	if !strings.HasPrefix(next, "/") || strings.HasPrefix(next, "//") || strings.HasPrefix(next, `/\`) ||
		strings.ContainsFunc(next, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
		return "/"
	}
	return next
}
