package oauth_test

import (
	"encoding/json"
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

func TestAnUnusedRegistrationExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
		if err != nil {
			t.Fatal(err)
		}
		defer st.Close()
		key, _ := sealed.Parse(sealed.Generate())
		server := &oauth.Server{Site: &web.Site{Store: st, Key: key, Log: slog.Default()}}
		server.AddRoutes()
		post := func(path, body string) string {
			w := httptest.NewRecorder()
			server.Site.Serve(w, httptest.NewRequest(http.MethodPost, path, strings.NewReader(body)), &policy.HostPolicy{Host: &model.Host{Name: "acme"}})
			return w.Body.String()
		}
		var client struct {
			ID string `json:"client_id"`
		}
		_ = json.Unmarshal([]byte(post("/oauth/register", `{`+redirects+`}`)), &client)
		for _, want := range []string{"invalid_grant", "invalid_client"} {
			time.Sleep(23 * time.Hour)
			if got := post("/oauth/token", "grant_type=authorization_code&code=x&client_id="+client.ID); !strings.Contains(got, want) {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}
