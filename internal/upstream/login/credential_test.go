package login

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"testing"

	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const alice = "alice@example.com"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// hooked calls a function once, between a read and its use.
type hooked struct {
	store.Store
	afterView func()
}

func (h *hooked) View(ctx context.Context, fn func(store.Reader) error) error {
	err := h.Store.View(ctx, fn)
	if hook := h.afterView; hook != nil {
		h.afterView = nil
		hook()
	}
	return err
}

type fixture struct {
	*Manager
	t     *testing.T
	store *hooked
	srv   policy.ServerPolicy
	login *Login
	// onRefresh runs while the authorization server has the request.
	onRefresh func()
}

// loggedIn has a login of alice's whose token lasts so many seconds.
func loggedIn(t *testing.T, seconds int) *fixture {
	st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
	must(t, err)
	t.Cleanup(func() { st.Close() })
	key, _ := sealed.Parse(sealed.Generate())
	f := &fixture{t: t, store: &hooked{Store: st}}
	authority := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.PostFormValue("grant_type") == "refresh_token" {
			f.onRefresh()
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"for-%s","refresh_token":"r","expires_in":%d}`, r.PostFormValue("code"), seconds)
	}))
	t.Cleanup(authority.Close)
	f.Manager = &Manager{Store: f.store, Key: key, Outside: authority.Client(), Log: slog.Default()}
	must(t, f.Follow(t.Context()))

	snapshot := new(policy.Snapshot)
	for _, obj := range []model.Object{&model.Host{Name: "acme", URL: "https://mcp.example.com"}, &model.Server{Host: "acme", Name: "tracker", URL: authority.URL}} {
		if problems := obj.Validate(); len(problems) > 0 {
			t.Fatal(problems)
		}
		snapshot, err = snapshot.With(policy.Entry{Object: obj})
		must(t, err)
	}
	f.srv, _ = snapshot.Host("acme").Server("tracker")
	f.login = &Login{URL: f.srv.URL, Client: client{ID: "c", TokenURL: authority.URL, AuthStyle: oauth2.AuthStyleInParams}}
	f.logIn("first")
	return f
}

func (f *fixture) logIn(code string) {
	must(f.t, f.Finish(f.t.Context(), f.srv, alice, f.login, url.Values{"code": {code}}))
}

func (f *fixture) deleteUser() {
	if err := f.Store.Update(f.t.Context(), func(tx store.Tx) error { return DeleteAll(tx, "acme", alice) }); err != nil {
		f.t.Error(err)
	}
}

// want checks the token in use and the one in the store.
func (f *fixture) want(token model.Secret) {
	f.t.Helper()
	to, err := f.Target(f.t.Context(), f.srv, alice)
	must(f.t, err)
	var stored credential
	if err := f.Key.Load(f.t.Context(), f.Store, storeKey(f.srv, alice), &stored); !errors.Is(err, store.ErrNotFound) {
		must(f.t, err)
	}
	if to.Bearer != token || stored.Access != token {
		f.t.Errorf("%q is used and %q is stored, want %q", string(to.Bearer), string(stored.Access), string(token))
	}
}

func TestALoginDeletedDuringItsRefreshStaysDeleted(t *testing.T) {
	f := loggedIn(t, 60) // due at once
	f.onRefresh = f.deleteUser
	f.want("")
	f.want("")
}

func TestALoginDeletedWhileItIsReadIsNotRemembered(t *testing.T) {
	f := loggedIn(t, 3600)
	f.store.afterView = f.deleteUser
	f.LoggedIn(t.Context(), f.srv, alice)
	f.want("")
}

func TestANewLoginIsStoredThoughTheOldOneHasJustGone(t *testing.T) {
	f := loggedIn(t, 3600)
	f.store.afterView = f.deleteUser
	f.logIn("second")
	f.want("for-second")
}
