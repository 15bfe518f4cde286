package auth

import (
	"bytes"
	"errors"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const (
	rootToken = "the-admin-token-of-the-daemon-0123456789"
	secret    = "a-secret-that-terraform-gave-0123456789"
	nobody    = ""
)

type fixture struct {
	*Service
	t    *testing.T
	path string
}

// run runs a subtest on a fake clock, with a service whose store is empty.
func run(t *testing.T, name string, test func(*testing.T, *fixture)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			f := &fixture{t: t, path: filepath.Join(t.TempDir(), "db")}
			f.open(must(sealed.Parse(sealed.Generate())))
			defer func() { _ = f.store.Close() }()
			test(t, f)
		})
	})
}

func (f *fixture) open(key *sealed.Key) {
	st := must(bolt.Open(f.path))
	reg := must(registry.Open(f.t.Context(), st, key, slog.New(slog.DiscardHandler)))
	f.Service = must(Open(f.t.Context(), st, key, reg, rootToken))
}

func (f *fixture) restart() {
	check(f.t, f.store.Close())
	f.open(f.key)
}

// put writes an object as the admin API does.
func (f *fixture) put(obj model.Object) error {
	if d, ok := obj.(model.Defaulter); ok {
		d.SetDefaults()
	}
	write := registry.Write{Create: f.registry.Snapshot().Get(obj.Ref()) == nil, Record: func(string) error { return nil }}
	if key, ok := obj.(*model.APIKey); ok {
		obj, write.Also = key.Redacted(), f.Declare(key, write.Create)
	}
	_, err := f.registry.Put(f.t.Context(), obj, write)
	return err
}

func (f *fixture) declare(objects ...model.Object) {
	f.t.Helper()
	for _, obj := range objects {
		check(f.t, f.put(obj))
	}
}

func (f *fixture) remove(ref model.Ref) {
	f.t.Helper()
	check(f.t, f.registry.Delete(f.t.Context(), ref, registry.Write{Record: func(string) error { return nil }}))
}

func (f *fixture) issue(name string) string {
	return string(must(f.Issue(f.t.Context(), name, func() error { return nil })))
}

// wantKey fails the test unless a credential is that of the API key with this name.
func (f *fixture) wantKey(credential, name string) {
	f.t.Helper()
	if by, ok := f.Authenticate(credential); ok != (name != nobody) || by.Administrator != (rbac.Administrator{APIKey: name}) {
		f.t.Errorf("got %+v, %t; want %q", by.Administrator, ok, name)
	}
}

// apiKey lasts an hour.
func apiKey(name string, secret model.Secret) *model.APIKey {
	return &model.APIKey{Name: name, Secret: secret, ExpiresAt: time.Now().Add(time.Hour).Format(time.RFC3339)}
}

func TestAuthenticate(t *testing.T) {
	run(t, "the admin token", func(t *testing.T, f *fixture) {
		if by, ok := f.Authenticate(rootToken); !ok || !by.Can(rbac.ManagePlatform, "", "") {
			t.Errorf("got %+v, %t", by, ok)
		}
	})
	run(t, "near misses", func(_ *testing.T, f *fixture) {
		f.declare(apiKey("ci", secret), apiKey("unissued", ""))
		for _, credential := range []string{"", "ci", rootToken[1:], rootToken + " ", strings.ToUpper(secret), store.Digest(secret), store.Digest(rootToken), jobPrefix + rootToken} {
			f.wantKey(credential, nobody)
		}
	})
	run(t, "a key has only its roles", func(t *testing.T, f *fixture) {
		f.declare(apiKey("ci", secret))
		if by, ok := f.Authenticate(secret); !ok || by.CanSomewhere(rbac.ReadPolicy) {
			t.Errorf("with no role: %+v, %t", by, ok)
		}
		f.declare(&model.RoleBinding{Name: "ci", Role: model.PlatformAdmin, APIKeys: []string{"ci"}})
		if by, ok := f.AuthenticateDigest(store.Digest(secret)); !ok || !by.Can(rbac.ManagePlatform, "", "") {
			t.Errorf("with a role: %+v, %t", by, ok)
		}
	})
}

func TestWhatEndsAKey(t *testing.T) {
	disabled := func() *model.APIKey {
		key := apiKey("ci", "")
		key.Disabled = true
		return key
	}
	for name, tc := range map[string]struct {
		secret model.Secret // issued, if empty
		change func(*fixture)
		want   string
	}{
		"a restart":             {"", (*fixture).restart, "ci"},
		"nearly its life":       {"", func(*fixture) { time.Sleep(time.Hour - time.Second) }, "ci"},
		"its expiry":            {"", func(*fixture) { time.Sleep(time.Hour) }, nobody},
		"another apply":         {"", func(f *fixture) { f.declare(apiKey("ci", "")) }, "ci"},
		"being disabled":        {"", func(f *fixture) { f.declare(disabled()) }, nobody},
		"being enabled again":   {"", func(f *fixture) { f.declare(disabled(), apiKey("ci", "")) }, "ci"},
		"being issued again":    {"", func(f *fixture) { f.issue("ci") }, nobody},
		"a declared secret":     {"", func(f *fixture) { f.declare(apiKey("ci", secret)) }, nobody},
		"the same secret again": {secret, func(f *fixture) { f.declare(apiKey("ci", secret)) }, "ci"},
		"another secret":        {secret, func(f *fixture) { f.declare(apiKey("ci", secret+"2")) }, nobody},
		"the secret's removal":  {secret, func(f *fixture) { f.declare(apiKey("ci", "")) }, nobody},
		"a new key with its name": {"", func(f *fixture) {
			f.remove(model.KindAPIKey.Ref("ci"))
			f.declare(apiKey("ci", ""))
		}, nobody},
		"a new key, where the old secret was left behind": {"", func(f *fixture) {
			check(f.t, f.store.Update(f.t.Context(), f.Declare(apiKey("ci", ""), true)))
		}, nobody},
	} {
		run(t, name, func(_ *testing.T, f *fixture) {
			f.declare(apiKey("ci", tc.secret))
			credential := string(tc.secret)
			if credential == "" {
				credential = f.issue("ci")
			}
			f.wantKey(credential, "ci")
			tc.change(f)
			f.wantKey(credential, tc.want)
		})
	}
}

func TestRefusedWrites(t *testing.T) {
	run(t, "a secret that is in use", func(t *testing.T, f *fixture) {
		f.declare(apiKey("ci", secret))
		for _, taken := range []model.Secret{secret, rootToken} {
			if err := f.put(apiKey("other", taken)); !errors.Is(err, ErrTaken) {
				t.Errorf("got %v", err)
			}
		}
		f.wantKey(secret, "ci")
	})
	run(t, "issuing", func(t *testing.T, f *fixture) {
		f.declare(apiKey("declared", secret), apiKey("ci", ""))
		issued, unrecorded := f.issue("ci"), errors.New("the audit log is full")
		for name, want := range map[string]error{"absent": registry.ErrNotFound, "declared": ErrDeclared, "ci": unrecorded} {
			got, err := f.Issue(t.Context(), name, func() error { return unrecorded })
			if !errors.Is(err, want) {
				t.Errorf("%s: got %v", name, err)
			}
			f.wantKey(string(got), nobody)
		}
		f.wantKey(issued, "ci")
		f.wantKey(secret, "declared")
	})
}

func TestTheStoreGivesNoAccess(t *testing.T) {
	run(t, "to a reader", func(t *testing.T, f *fixture) {
		f.declare(apiKey("ci", secret))
		check(t, f.store.View(t.Context(), func(r store.Reader) error {
			return r.Scan("", func(e store.Entry) error {
				if bytes.Contains(e.Value, []byte(secret)) || bytes.Contains(e.Value, []byte(store.Digest(secret))) {
					t.Errorf("%s shows the secret or its digest", e.Key)
				}
				return nil
			})
		}))
	})
	run(t, "to a writer who moves a secret to another key", func(t *testing.T, f *fixture) {
		f.declare(apiKey("weak", secret), apiKey("strong", ""))
		check(t, f.store.Update(t.Context(), func(tx store.Tx) error {
			return errors.Join(tx.Put(secretKeyOf("strong"), must(tx.Get(secretKeyOf("weak"))), store.Forever), tx.Delete(secretKeyOf("weak")))
		}))
		f.wantKey(secret, nobody)
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
