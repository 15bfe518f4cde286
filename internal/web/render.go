package web

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

//go:embed layout.html problem.html assets
var files embed.FS

// Funcs are those that every page can use.
var Funcs = template.FuncMap{
	"text":     Text,
	"datetime": func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") },
}

var problemPage = Template(files, "problem.html")

// Template parses a page, which defines "content", into the layout. Further
// files hold parts that it uses. The page's data is .Data; a form needs
// {{template "csrf" $}}.
func Template(fsys fs.FS, names ...string) *template.Template {
	layout := template.New("layout.html").Funcs(Funcs)
	return template.Must(template.Must(layout.ParseFS(files, "layout.html")).ParseFS(fsys, names...))
}

// Render writes a page.
func (r *Request) Render(status int, page *template.Template, title string, data any) error {
	view := struct {
		Title, Host, Email, CSRF, Here string
		Passkeys                       bool
		Data                           any
	}{Title: title, Host: r.Tenant.Name, CSRF: r.csrfToken(), Here: r.URL.RequestURI(), Data: data}
	if r.Person != nil {
		view.Email, view.Passkeys = r.Person.Email, r.Passkeys().Object != nil
	}
	var body bytes.Buffer
	if err := page.Execute(&body, view); err != nil {
		return err
	}
	r.W.Header().Set("Content-Type", "text/html; charset=utf-8")
	r.W.WriteHeader(status)
	_, _ = body.WriteTo(r.W) // the browser has gone
	return nil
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
