package backup_test

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// export returns the policy without its first line, which has the version.
func export(t *testing.T, d *daemontest.Daemon) string {
	_, text, _ := strings.Cut(string(command(t, d, nil, "", "export")), "\n")
	return text
}

func TestABackupMovesEverythingToTheOtherStore(t *testing.T) {
	t.Parallel()
	for from, to := range map[string]string{"embedded": "redis", "redis": "embedded"} {
		t.Run(from+" to "+to, func(t *testing.T) {
			t.Parallel()
			p, up := startProtected(t, stores[from](t))
			p.Put(&model.Server{Host: "acme", Name: "wiki", URL: up.URL, Headers: map[string]model.Secret{"Authorization": "Bearer wiki-secret"}})
			c := p.Client()
			alice, bob := logIn(p, c, "alice"), logIn(p, c, "bob")
			p.Revoke("bob")
			declared := export(t, p.Daemon)
			file := filepath.Join(t.TempDir(), "my backup.jsonl")
			command(t, p.Daemon, nil, "", "backup", file)
			if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
				t.Errorf("the file: %v, %v", info, err)
			}
			if text, _ := os.ReadFile(file); bytes.Contains(text, []byte("wiki-secret")) || bytes.Contains(text, []byte("upstream-")) {
				t.Error("the backup holds a secret")
			}

			p.Config.Redis, p.Config.DataDir = "", t.TempDir()
			stores[to](t)(&p.Config)
			p.Restart()
			command(t, p.Daemon, nil, "", "restore", file)
			p.Restart()
			if got := export(t, p.Daemon); got != declared {
				t.Errorf("the policy is\n%s\nand was\n%s", got, declared)
			}
			p.WantCall(alice, "get_issue", allowed)
			p.WantCall(c.Refresh(alice.Refresh).Tokens(), "delete_repo", "trust_too_low")
			p.WantCall(bob, "get_issue", revoked)
			if got := p.Audit("event=admin"); len(got) != 1 || got[0].Method != "store.restore" {
				t.Errorf("recorded %+v", got)
			}
			p.Stop() // before the Redis that was started after it
		})
	}
}

func TestARestoreRevivesNothingThatWasUsedUp(t *testing.T) {
	onBothStores(t, func(t *testing.T, store edit) {
		c := daemontest.StartControlled(t, store, func(c *daemon.Config) { c.RefreshReuseWindow = 0 })
		c.Put(noLeak, &model.User{Host: "acme", Email: "carol@example.com"})
		c.RequireApproval("delete_repo")
		early := command(t, c.Daemon, nil, "", "backup", "-")
		portal := c.Portal()
		alice, bob, client, browser := c.Agent(t, "alice"), c.Agent(t, "bob"), portal.Client(), portal.SignIn("alice")
		first := client.Connect(browser, "low")
		code := client.Ask(browser).Allow("low")
		invitation, err := c.Admin.Invite(t.Context(), "acme", "carol@example.com")
		must(t, err)
		c.Decide(c.Ask(alice, "delete_repo", "{}"), true)
		c.Want(alice, "get_secret", "{}", allowed)
		c.Clock.Advance(2 * noLeak.Duration())
		file := command(t, c.Daemon, nil, "", "backup", "-")

		c.Want(alice, "delete_repo", "{}", allowed)
		c.Want(alice, "get_secret", "{}", allowed)
		c.Revoke("bob")
		second := client.Refresh(first.Refresh).Tokens()
		c.SetGrant("alice", model.Grant{Disabled: true})
		command(t, c.Daemon, file, "pass --replace", "restore", "-")
		c.Want(alice, "get_issue", "{}", "no_grant")

		// By way of a backup that knows none of them.
		command(t, c.Daemon, early, "", "restore", "-", "--replace")
		c.Want(alice, "get_issue", "{}", "invalid_token")
		c.Restart()
		command(t, c.Daemon, file, "", "restore", "-", "--replace")
		c.Restart()
		c.Want(alice, "get_issue", "{}", allowed)
		c.Want(alice, "delete_repo", "{}", "approval_required")
		c.Want(alice, send, "{}", "sequence_denied")
		c.Want(bob, "get_issue", "{}", revoked)
		browser.Get(string(invitation.URL)).Want(http.StatusNotFound)
		if portal.SignedIn(browser) {
			t.Error("the browser is signed in")
		}
		client.Refresh(second.Refresh).Tokens()
		client.Refresh(first.Refresh).Want(http.StatusBadRequest, "invalid_grant")
		client.Redeem(code).Want(http.StatusBadRequest, "invalid_grant")
	})
}

func TestRestoreTakesOnlyAWholeBackupHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	alice := c.Agent(t, "alice")
	file := string(command(t, c.Daemon, nil, "", "backup", "-"))
	lines := strings.SplitAfter(file, "\n")
	c.SetGrant("alice", noSending)
	for text, want := range map[string]string{
		"":                                         "empty or cut short",
		"resource \"mcpgate_host\" {}":             "not a file from mcpgate backup",
		"\x1f\x8b\x08\x00":                         "not a file from mcpgate backup",
		file[:len(file)-10]:                        "damaged or cut short",
		strings.Join(lines[:3], ""):                "cut short",
		file + file:                                "damaged",
		strings.Replace(file, lines[2], "", 1):     "has been changed",
		strings.Replace(file, "bob", "eve", 1):     "has been changed",
		strings.Replace(file, `up":1`, `up":2`, 1): "upgrade mcpgate",
		string(command(t, daemontest.Start(t), nil, "", "backup", "-")): "another secret key",
	} {
		command(t, c.Daemon, []byte(text), want, "restore", "-", "--replace")
		c.Want(alice, send, "{}", "tool_denied")
	}
	command(t, c.Daemon, nil, "cannot read the backup", "restore", filepath.Join(t.TempDir(), "absent"))
	command(t, c.Daemon, nil, "is not a file", "restore", t.TempDir())
	command(t, c.Daemon, nil, "is not a file", "backup", t.TempDir())
	command(t, c.Daemon, nil, "cannot write the backup", "backup", filepath.Join(t.TempDir(), "absent", "file"))

	windows := strings.ReplaceAll(file, "\n", "\r\n")
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(file)
	for _, text := range []string{windows, "\ufeff" + file, little, big, strings.TrimSpace(file), "\n" + file + "\n\n"} {
		c.SetGrant("alice", noSending)
		command(t, c.Daemon, []byte(text), "", "restore", "-", "--replace")
		c.Want(alice, send, "{}", allowed)
	}

	kept := filepath.Join(t.TempDir(), "kept")
	must(t, os.WriteFile(kept, []byte(file), 0o600))
	c.AdminURL = c.GatewayURL
	command(t, c.Daemon, nil, "admin listener", "backup", kept)
	if now, _ := os.ReadFile(kept); string(now) != file {
		t.Error("a failed backup replaced the one before")
	}
}

func TestTheSecretKeyIsRotated(t *testing.T) {
	onBothStores(t, func(t *testing.T, store edit) {
		p, _ := startProtected(t, store)
		c, next := p.Client(), sealed.Generate()
		alice := logIn(p, c, "alice")
		old := command(t, p.Daemon, nil, "", "backup", "-")

		p.Config.SecretKey, p.Config.OldSecretKey = next, []string{secretKey}
		p.Restart()
		if !strings.Contains(p.Log.String(), "rotate-secret") {
			t.Error("the log does not name the next step")
		}
		bob := logIn(p, c, "bob")
		for _, want := range []string{"Encrypted ", "already"} {
			if out := string(command(t, p.Daemon, nil, "", "key", "rotate-secret")); !strings.Contains(out, want) {
				t.Errorf("printed %q, want %q", out, want)
			}
		}
		p.Config.OldSecretKey = []string{""} // an emptied variable
		p.Restart()
		p.WantCall(c.Refresh(alice.Refresh).Tokens(), "get_issue", allowed)
		p.WantCall(bob, "get_issue", allowed)
		p.SignIn("carol") // the provider's client secret
		command(t, p.Daemon, old, "MCPGATE_OLD_SECRET_KEY", "restore", "-", "--replace")

		p.Config.OldSecretKey = []string{secretKey}
		p.Restart()
		command(t, p.Daemon, old, "", "restore", "-", "--replace")
		p.Config.OldSecretKey = nil
		p.Restart()
		p.WantCall(alice, "get_issue", allowed)
		p.Stop()
		p.Config.SecretKey = secretKey
		if _, err := daemon.Open(t.Context(), p.Config, slog.New(slog.DiscardHandler)); !errors.Is(err, sealed.ErrNotTheStoresKey) {
			t.Errorf("starting with the old key: %v", err)
		}
	})
}
