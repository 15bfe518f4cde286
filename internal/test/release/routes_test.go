package release

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

const formType = "application/x-www-form-urlencoded"

var (
	csrfField     = regexp.MustCompile(`name="csrf" value="([^"]+)"`)
	pathParameter = regexp.MustCompile(`\{\w+\}`)
)

// summarize says what kind of answer a response is: its status, media type, error
// code and the path to which it redirects.
func summarize(r response) string {
	mediaType, _, _ := strings.Cut(r.header.Get("Content-Type"), ";")
	code := cmp.Or(field(r.body, "$.mcpgate_error.code"), field(r.body, "$.error"))
	var path string
	if location, err := url.Parse(r.header.Get("Location")); err == nil {
		path = variable.ReplaceAllString(location.Path, "*")
	}
	return strings.Join(strings.Fields(fmt.Sprintln(r.status, mediaType, code, path)), " ")
}

// describe returns the summary of a response, and its shape if it is JSON.
func describe(r response) facts {
	f := facts{}
	if strings.Contains(r.header.Get("Content-Type"), "json") {
		f = shape(r.body)
	}
	f.add("%s", summarize(r))
	return f
}

// requestFunc sends a request to a listener, which is "gateway" or "admin".
type requestFunc func(listener, method, path string) response

// compareRoutes sends the same requests to two daemons. A route is "LISTENER METHOD PATH".
func compareRoutes(t *testing.T, routes []string, released, today requestFunc) {
	t.Helper()
	for _, route := range routes {
		parts := strings.Fields(route)
		listener, method, path := parts[0], parts[1], parts[2]
		unknownPath := "/no-such-route"
		if strings.HasPrefix(path, "/console/") {
			unknownPath = "/console/no-such-route"
		}
		unknown := summarize(released(listener, method, unknownPath))
		was := released(listener, method, path)
		if summarize(was) == unknown {
			t.Errorf("%s: the release answers %s, as it does for an unknown route, so the test would not notice its loss", route, unknown)
		}
		requireKept(t, route, describe(was), describe(today(listener, method, path)))
	}
}

// adminRoutes returns the routes that a daemon's OpenAPI description lists. Reads
// come first, so that no write affects them.
func adminRoutes(d *deployment) []string {
	spec, err := openapi3.NewLoader().LoadFromData([]byte(d.callAdmin(http.MethodGet, "/v1/openapi.yaml").body))
	check(d.t, err)
	var reads, writes []string
	for _, path := range slices.Sorted(maps.Keys(spec.Paths.Map())) {
		for _, method := range slices.Sorted(maps.Keys(spec.Paths.Value(path).Operations())) {
			if route := "admin " + method + " " + path; method == http.MethodGet {
				reads = append(reads, route)
			} else {
				writes = append(writes, route)
			}
		}
	}
	if len(reads) == 0 || len(writes) == 0 {
		d.t.Fatal("the OpenAPI description lists no routes")
	}
	return append(reads, writes...)
}

// callAdmin calls the admin API. Its If-Match is stale, so that no object is replaced or deleted.
func (d *deployment) callAdmin(method, path string) response {
	d.t.Helper()
	if method == http.MethodGet {
		return d.send(method, d.admin+path, "", "Authorization", "Bearer "+adminToken)
	}
	return d.send(method, d.admin+path, "{}", "Authorization", "Bearer "+adminToken, "Content-Type", "application/json", "If-Match", `"999999"`)
}

// pathFiller returns a function that replaces a path's parameters with names that exist.
func (d *deployment) pathFiller(cli *version) func(path string) string {
	approval, decision := d.requestApproval(d.token(cli, "alice"))
	names := map[string]string{
		"{host}": "acme", "{server}": "tracker", "{tool}": "get_old", "{email}": "bob@example.com",
		"{id}": approval, "{approval}": approval, "{decision}": decision,
	}
	return func(path string) string {
		return pathParameter.ReplaceAllStringFunc(path, func(parameter string) string { return cmp.Or(names[parameter], "main") })
	}
}

// signIn submits the form at a URL, and returns the CSRF token of the signed-in browser from another page.
func (d *deployment) signIn(formURL, pageURL string, form url.Values) string {
	d.t.Helper()
	csrf := func(address string) string {
		page := d.send(http.MethodGet, address, "")
		match := csrfField.FindStringSubmatch(page.body)
		if match == nil {
			d.t.Fatalf("%s has no form: %s\n%s", address, summarize(page), page.body)
		}
		return match[1]
	}
	form.Set("csrf", csrf(formURL))
	d.send(http.MethodPost, formURL, form.Encode(), "Content-Type", formType)
	return csrf(pageURL)
}

// browser signs in to the gateway's pages and to the console, and returns a function that requests a page.
func (d *deployment) browser(fill func(string) string) requestFunc {
	origins := map[string]string{"gateway": d.gateway, "admin": d.admin}
	csrf := map[string]string{
		"gateway": d.signIn(d.gateway+"/signin", d.gateway+"/agents", url.Values{"email": {"alice@example.com"}, "password": {alicePassword}}),
		"admin":   d.signIn(d.admin+"/console/signin", d.admin+"/console/sessions", url.Values{"credential": {adminToken}}),
	}
	return func(listener, method, path string) response {
		var form string
		if method == http.MethodPost {
			form = url.Values{"csrf": {csrf[listener]}}.Encode()
		}
		return d.send(method, origins[listener]+fill(path), form, "Content-Type", formType, "Accept", "text/html, */*")
	}
}

// objectValues describes what the admin API returns at a path, less what differs between deployments.
func (d *deployment) objectValues(path string) facts {
	d.t.Helper()
	r := d.callAdmin(http.MethodGet, path)
	if r.status != http.StatusOK {
		d.t.Errorf("GET %s: %s", path, r.body)
	}
	f := values(strings.NewReplacer(d.gateway, "GATEWAY", d.upstream.url, "UPSTREAM").Replace(r.body))
	// An ETag depends on the order in which Terraform wrote the objects.
	maps.DeleteFunc(f, func(fact string, _ bool) bool { return strings.HasPrefix(fact, "$.etag ") })
	return f
}

func TestRoutes(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		was, is := deploy(t, released, released), deploy(t, today, released)
		fillWas, fillIs := was.pathFiller(released), is.pathFiller(released)
		routes := adminRoutes(was)

		// Every object that the released provider wrote reads back with the same values.
		for _, route := range routes {
			if path, ok := strings.CutPrefix(route, "admin PUT "); ok {
				requireKept(t, "the object at "+path, was.objectValues(fillWas(path)), is.objectValues(fillIs(path)))
			}
		}
		compareRoutes(t, released.fixtureLines(t, "routes.txt"), was.browser(fillWas), is.browser(fillIs))
		compareRoutes(t, routes,
			func(_, method, path string) response { return was.callAdmin(method, fillWas(path)) },
			func(_, method, path string) response { return is.callAdmin(method, fillIs(path)) })
	})
}

func TestCompareResponses(t *testing.T) {
	answer := func(status int, contentType, location, body string) response {
		return response{status: status, header: http.Header{"Content-Type": {contentType}, "Location": {location}}, body: body}
	}
	for _, tt := range []struct {
		name            string
		released, today response
		want            []string
	}{
		{"other words", answer(200, "text/html", "", "a"), answer(200, "text/html; charset=utf-8", "", "b"), nil},
		{"other query", answer(303, "", "/signin?a", ""), answer(303, "", "/signin?b", ""), nil},
		{"other redirect", answer(303, "", "/signin", ""), answer(303, "", "/agents", ""), []string{"303 /signin"}},
		{"lost method", answer(200, "text/html", "", ""), answer(405, "text/html", "", ""), []string{"200 text/html"}},
		{"the mux's 404", answer(404, "text/html", "", ""), answer(404, "text/plain", "", ""), []string{"404 text/html"}},
		{
			"the admin API's 404",
			answer(404, "application/json", "", `{"mcpgate_error":{"code":"not_found"}}`),
			answer(404, "application/json", "", `{"mcpgate_error":{"code":"no_such_route"}}`),
			[]string{"404 application/json not_found"},
		},
		{"lost field", answer(200, "application/json", "", `{"a":""}`), answer(200, "application/json", "", `{}`), []string{"$.a is string"}},
	} {
		t.Run(tt.name, func(t *testing.T) { wantLines(t, lost(describe(tt.released), describe(tt.today)), tt.want...) })
	}
}
