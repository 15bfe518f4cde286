package console

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

const (
	maxFormBytes  = 32 << 10
	maxQueryBytes = 16 << 10

	contentSecurityPolicy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

// request is one request for a page.
type request struct {
	*http.Request
	w       http.ResponseWriter
	console *Console
	query   url.Values
	remote  netip.Addr
	// snapshot is the policy by which the whole page goes.
	snapshot *policy.Snapshot
	// by is who is signed in, if known is set.
	by     rbac.Authority
	known  bool
	cookie string
}

// handler answers a request, or returns why it cannot.
type handler func(*request) error

// page serves a handler. A POST reaches it only with the CSRF token, and an error becomes a page.
func (c *Console) page(handle handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentSecurityPolicy)
		header.Set("X-Frame-Options", "DENY")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		req.Body = http.MaxBytesReader(w, req.Body, maxFormBytes)
		r := &request{Request: req, w: w, console: c, remote: web.RemoteAddr(req, c.proxies)}
		err := r.prepare()
		if err == nil {
			err = handle(r)
		}
		if err != nil {
			r.showError(err)
		}
	})
}

func (r *request) prepare() (err error) {
	r.query, err = url.ParseQuery(r.URL.RawQuery)
	if err != nil || len(r.URL.RawQuery) > maxQueryBytes {
		r.query = nil
		return invalid("The address is malformed, or its query is longer than 16 KiB. Shorten the filters.")
	}
	// The last request may have gone to another replica.
	if err := r.console.api.Store.Sync(r.Context()); err != nil {
		return err
	}
	r.snapshot = r.console.api.Registry.Snapshot()
	if r.Method == http.MethodPost {
		return r.checkForm()
	}
	return nil
}

// param returns a parameter of the query, without the spaces that pasting leaves.
func (r *request) param(name string) string { return strings.TrimSpace(r.query.Get(name)) }

// here is the page's own address, with parameters replaced as by [login].
func (r *request) here(pairs ...any) string {
	query := url.Values{}
	for name := range r.query {
		if value := r.query.Get(name); value != "" && name != revokedParam {
			query.Set(name, value)
		}
	}
	return withQuery(r.URL.EscapedPath(), query, pairs)
}

// link adds names and values to a path. It leaves out those that are empty.
func link(path string, pairs ...any) string { return withQuery(path, url.Values{}, pairs) }

func withQuery(path string, query url.Values, pairs []any) string {
	for pair := range slices.Chunk(pairs, 2) {
		if name, value := fmt.Sprint(pair[0]), fmt.Sprint(pair[1]); value == "" {
			query.Del(name)
		} else {
			query.Set(name, value)
		}
	}
	if len(query) == 0 {
		return path
	}
	return path + "?" + query.Encode()
}

// ownPath returns next if it is a page of the console, and otherwise [Home].
func ownPath(next string) string {
	if !strings.HasPrefix(web.LocalPath(next), Home+"/") || len(next) > maxQueryBytes/4 {
		return Home
	}
	return next
}

// redirect sends the browser on, with a GET.
func (r *request) redirect(location string) error {
	r.w.Header().Set("Location", location)
	r.w.WriteHeader(http.StatusSeeOther)
	return nil
}

// write completes an audit record from the request, and writes it.
func (r *request) write(record audit.Record) error {
	record.Remote, record.PolicyVersion = r.remote.String(), r.snapshot.Version()
	return r.console.api.Audit.Write(&record)
}
