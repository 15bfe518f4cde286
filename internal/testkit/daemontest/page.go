package daemontest

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// Page is where a [Browser] has ended up: HTML, JSON, or a redirect that it did not follow.
type Page struct {
	Element
	Status int
	Header http.Header
	URL    *url.URL
	Body   string

	browser *Browser
}

// Want stops the test unless the page has this status and holds these texts.
func (p *Page) Want(status int, texts ...string) *Page {
	p.browser.t.Helper()
	if text := p.Text(); p.Status != status || slices.ContainsFunc(texts, func(s string) bool { return !strings.Contains(text, s) }) {
		p.browser.t.Fatalf("%s: got %d %s\n%.1500s\nwant %d %q", p.URL.Path, p.Status, p.Location(), text, status, texts)
	}
	return p
}

// Location is where the page redirects to, or "".
func (p *Page) Location() string { return p.Header.Get("Location") }

// Param returns a parameter of [Page.Location].
func (p *Page) Param(name string) string {
	_, query, _ := strings.Cut(p.Location(), "?")
	values, _ := url.ParseQuery(query)
	return values.Get(name)
}

// Field returns a string in a JSON object, or "".
func (p *Page) Field(name string) string {
	var object map[string]any
	_ = json.Unmarshal([]byte(p.Body), &object)
	value, _ := object[name].(string)
	return value
}

// Form is a form as it would be sent with no button.
type Form struct {
	Action string
	Values url.Values
}

// Form returns the first form that has this action, or a control of this name.
func (p *Page) Form(key string) Form {
	p.browser.t.Helper()
	for _, form := range p.All("form") {
		action, _ := p.URL.Parse(form.Attr("action"))
		f, found := Form{action.String(), url.Values{}}, form.Attr("action") == key
		for _, control := range form.All("input", "button") {
			name, kind := control.Attr("name"), control.Attr("type")
			found = found || name == key
			unticked := (kind == "checkbox" || kind == "radio") && !control.Has("checked")
			if name != "" && control.node.Data == "input" && !unticked && !control.Has("disabled") {
				f.Values.Add(name, control.Attr("value"))
			}
		}
		if found {
			return f
		}
	}
	p.browser.t.Fatalf("%s has no form with %q: %d %s\n%.1500s", p.URL.Path, key, p.Status, p.Location(), p.Text())
	return Form{}
}

// Submit sends the form that has the first name in pairs, as [Browser.Send] does.
func (p *Page) Submit(pairs ...string) *Page {
	p.browser.t.Helper()
	return p.browser.Send(p.Form(pairs[0]), pairs...)
}

// Element is a part of a page.
type Element struct{ node *html.Node }

// All returns the elements within that have one of these tags, or a class written as ".name".
func (e Element) All(selectors ...string) (found []Element) {
	for node := range e.node.Descendants() {
		inner := Element{node}
		if node.Type == html.ElementNode && slices.ContainsFunc(selectors, func(s string) bool {
			return s == node.Data || s[0] == '.' && slices.Contains(strings.Fields(inner.Attr("class")), s[1:])
		}) {
			found = append(found, inner)
		}
	}
	return found
}

// Has reports whether the element has an attribute.
func (e Element) Has(name string) bool {
	return slices.ContainsFunc(e.node.Attr, func(a html.Attribute) bool { return a.Key == name })
}

// Attr returns an attribute, or "".
func (e Element) Attr(name string) string {
	for _, a := range e.node.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

// Text returns the text within, on one line.
func (e Element) Text() string {
	var text strings.Builder
	for node := range e.node.Descendants() {
		if node.Type == html.TextNode {
			text.WriteString(node.Data)
		}
	}
	return strings.Join(strings.Fields(text.String()), " ")
}
