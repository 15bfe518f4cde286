package oauth_test

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/oauth"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

// answering answers every URL with a status and a client document, and dials nothing.
type answering struct{ status, fetches int }

func (a *answering) RoundTrip(r *http.Request) (*http.Response, error) {
	a.fetches++
	return &http.Response{StatusCode: a.status, ContentLength: -1, Body: io.NopCloser(strings.NewReader(strings.ReplaceAll(document+`}`, "SELF", r.URL.String())))}, nil
}

func TestADocumentOutlivesAnOutageOfItsHost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
		if err != nil {
			t.Fatal(err)
		}
		defer st.Close()
		key, _ := sealed.Parse(sealed.Generate())
		host := new(answering)
		server := &oauth.Server{Site: &web.Site{Store: st, Key: key, Log: slog.Default()}, Outside: &http.Client{Transport: host}}
		server.AddRoutes()
		const known = "code is missing"
		want := func(when string, status int, name, answer string) {
			t.Helper()
			host.status = status
			w, body := httptest.NewRecorder(), "grant_type=authorization_code&client_id=https://app.example/"+name
			server.Site.Serve(w, httptest.NewRequest(http.MethodPost, "/oauth/token", strings.NewReader(body)), &policy.HostPolicy{Host: &model.Host{Name: "acme"}})
			if !strings.Contains(w.Body.String(), answer) {
				t.Errorf("%s: got %s, want %s", when, w.Body, answer)
			}
		}
		want("never fetched", http.StatusBadGateway, "editor", "temporarily_unavailable")
		want("up", http.StatusOK, "editor", known)
		time.Sleep(time.Hour)
		for range 62 {
			want("down, under more requests than may be fetches", http.StatusBadGateway, "editor", known)
		}
		if host.fetches != 3 {
			t.Errorf("got %d fetches, want 3", host.fetches)
		}
		for i := range 256 {
			time.Sleep(2 * time.Second)
			want("absent", http.StatusNotFound, fmt.Sprint(i), "invalid_client")
		}
		want("down, after others' bad ids", http.StatusTooManyRequests, "editor", known)
		time.Sleep(23 * time.Hour)
		want("down for a day", http.StatusBadGateway, "editor", "temporarily_unavailable")

		for i := range 256 {
			if time.Sleep(2 * time.Second); i == 200 {
				want("up again", http.StatusOK, "editor", known)
			}
			want("another", http.StatusOK, fmt.Sprint(i), known)
		}
		time.Sleep(time.Hour)
		want("down, with the cache full", http.StatusBadGateway, "editor", known)
		time.Sleep(time.Minute)
		want("withdrawn", http.StatusNotFound, "editor", "invalid_client")
		want("withdrawn, then down", http.StatusBadGateway, "editor", "temporarily_unavailable")
	})
}
