package connect

import (
	"crypto/x509"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func fileOf(cfg Config) stateFile {
	return must(openStateFile(cfg.StateDir, must(parseEndpoint(cfg.URL))))
}

func editState(t *testing.T, cfg Config, edit func(*state)) {
	t.Helper()
	s := must(fileOf(cfg).read())
	edit(s)
	if err := fileOf(cfg).write(s); err != nil {
		t.Fatal(err)
	}
}

// generation counts the refreshes of the kept token.
func generation(cfg Config) string {
	return strings.Split(must(fileOf(cfg).read()).Token.Refresh, ".")[1]
}

func TestSignInKeepRefreshAndRevoke(t *testing.T) {
	g := daemontest.StartPortal(t)
	g.SetHost(model.Host{RequireBoundTokens: true})
	cfg, b := personAt(t, g.Gate), g.SignIn("alice")

	first := start(t, cfg)
	connected := first.sdk("2026-07-28", nil)
	first.consent(b, "low")
	s := connected()
	wantCall(t, s, g.Up, "get_issue", daemontest.Allowed)
	wantCall(t, s, g.Up, "delete_repo", "trust_too_low")
	wantBinding(t, g.Gate, "dpop", "alice", "")
	kept := must(fileOf(cfg).read())
	g.WantCall(daemontest.Tokens{Access: kept.Token.Access}, "get_issue", "invalid_dpop_proof")
	if mode := must(os.Stat(fileOf(cfg).path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the file's mode is %v", mode)
	}

	// Several processes find a token that is due, and one of them refreshes it.
	editState(t, cfg, func(s *state) { s.Token.RenewAt = time.Now() })
	others := []*process{start(t, cfg), start(t, cfg), start(t, cfg), start(t, cfg)}
	for _, p := range others {
		p.call(1, "get_issue")
	}
	for _, p := range others {
		p.want(`"result"`)
		if p.finish(); len(p.addresses()) > 0 {
			t.Error("a later start asked for a sign-in")
		}
	}
	if got := generation(cfg); got != "1" {
		t.Errorf("the token was refreshed %s times, want once", got)
	}

	// A token that the gateway refuses early is refreshed too.
	editState(t, cfg, func(s *state) { s.Token.Access = "spoiled" })
	wantCall(t, start(t, cfg).sdk(oldRevision, nil)(), g.Up, "get_issue", daemontest.Allowed)
	if got := generation(cfg); got != "2" {
		t.Errorf("the token was refreshed %s times, want twice", got)
	}

	g.Revoke("alice")
	ran, p := len(g.Up.Calls()), start(t, cfg)
	p.call(1, "delete_repo")
	address := p.address()
	if len(g.Up.Calls()) != ran {
		t.Error("a call ran in a revoked session")
	}
	b = g.SignIn("alice") // revoking has signed the browser out too
	b.Get(decide(b, address, "trust", "high", "action", "allow"))
	p.want(`"result"`, "Repository deleted")
	if got := must(fileOf(cfg).read()).ClientID; got != kept.ClientID || len(g.Up.Calls()) != ran+1 {
		t.Errorf("the client went from %s to %s, and the upstream ran %q", kept.ClientID, got, g.Up.Calls())
	}
	// The process that has run all along takes up the new token.
	if wantCall(t, s, g.Up, "delete_repo", daemontest.Allowed); len(first.addresses()) != 1 {
		t.Error("the first process asked for a sign-in of its own")
	}
}

func TestBrowsersReturn(t *testing.T) {
	g := daemontest.StartPortal(t)
	b := g.SignIn("alice")
	change := func(address, name, value string) string {
		u := must(url.Parse(address))
		query := u.Query()
		query.Set(name, value)
		u.RawQuery = query.Encode()
		return u.String()
	}
	begin := func(cfg Config) (*process, string) {
		p := start(t, cfg)
		p.call(1, "get_issue")
		return p, p.address()
	}

	p, address := begin(personAt(t, g.Gate))
	b.Get(decide(b, address, "action", "deny")).Want(http.StatusOK, "not given access")
	p.want(`"id":1`, reasonNoToken, "access_denied", "not sent")

	p, address = begin(personAt(t, g.Gate))
	b.Get(change(decide(b, address, "trust", "low", "action", "allow"), "iss", "https://other.example.com"))
	p.want(`"id":1`, reasonNoToken, "is not from")
	if calls := g.Up.Calls(); len(calls) > 0 {
		t.Fatalf("the upstream ran %q", calls)
	}

	// A registration that the gateway has forgotten is made again.
	cfg := personAt(t, g.Gate)
	editState(t, cfg, func(s *state) { s.ClientID = "client-FORGOTTEN" })
	p, address = begin(cfg)
	back := decide(b, address, "trust", "low", "action", "allow")
	b.Get(change(back, "state", "another")).Want(http.StatusBadRequest)
	b.Get(back).Want(http.StatusOK)
	p.want(`"id":1`, `"result"`)
}

func TestCertificateBindsAPersonsToken(t *testing.T) {
	g := daemontest.StartPortal(t, publicAuthority.serving(t))
	g.SetHost(model.Host{RequireBoundTokens: true})
	cfg, b := personAt(t, g.Gate), g.SignIn("alice")
	for range 2 { // another certificate cannot use the first one's token
		cfg.TLSCert, cfg.TLSKey = certified{}.certify(new(x509.Certificate)).files(t)
		p := start(t, cfg)
		p.call(1, "get_issue")
		p.consent(b, "low")
		p.want(`"result"`)
	}
	wantBinding(t, g.Gate, "mtls", "alice", "")
	editState(t, cfg, func(s *state) { s.Token.RenewAt = time.Now() })
	wantCall(t, start(t, cfg).sdk(oldRevision, nil)(), g.Up, "get_issue", daemontest.Allowed)
	if got := generation(cfg); got != "1" {
		t.Errorf("the token was refreshed %s times, want once", got)
	}
}

func TestBrowserIsStarted(t *testing.T) {
	g := daemontest.StartPortal(t)
	seen := filepath.Join(t.TempDir(), "seen")
	t.Setenv("BROWSER", "no-such-browser"+string(os.PathListSeparator)+"sh "+writeFile(t, `echo noise; printf %s "$1" >`+seen))
	cfg := personAt(t, g.Gate)
	cfg.NoBrowser = false
	p := start(t, cfg)
	p.call(1, "get_issue")
	address := p.address()
	daemontest.Eventually(t, "the browser has the address", func() bool {
		got, _ := os.ReadFile(seen)
		return string(got) == address
	})
	p.send(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`)
	p.finish()
}

func TestBrowserCommands(t *testing.T) {
	const address = "https://mcp.example.com/?a=%s&b"
	for _, c := range []struct {
		setting, system string
		want            []string
	}{
		{"", "darwin", []string{"open", address}},
		{" ", "linux", []string{"xdg-open", address}},
		{"", "windows", []string{"rundll32", "url.dll,FileProtocolHandler", address}},
		{"view --url=%s --new", "linux", []string{"view", "--url=" + address, "--new"}},
	} {
		if diff := cmp.Diff(c.want, browserCommands(c.setting, c.system, address)[0]); diff != "" {
			t.Errorf("%q on %s: %s", c.setting, c.system, diff)
		}
	}
}

func TestStateFile(t *testing.T) {
	cfg := withLimits(Config{URL: "http://127.0.0.1:1/mcp", StateDir: t.TempDir()}) // nothing is sent
	editState(t, cfg, func(s *state) { s.ClientID, s.Token = "client", &token{Access: "kept-token"} })
	path := fileOf(cfg).path
	good := string(must(os.ReadFile(path)))
	for name, c := range map[string]struct{ text, want string }{
		"saved on Windows": {"\uFEFF" + strings.ReplaceAll(good, "\n", "\r\n"), ""},
		"empty":            {"", "is damaged"},
		"cut short":        {good[:len(good)-20], "is damaged"},
		"no private key":   {strings.Replace(good, `"d"`, `"z"`, 1), "is damaged"},
		"no format":        {strings.Replace(good, `"format": 1,`, "", 1), "is damaged"},
		"newer":            {`{"format":2,"token":[]}`, "upgrade mcpgate"},
		"another URL's":    {strings.Replace(good, "/mcp", "/mcp/other", 1), "another URL"},
	} {
		overwrite(t, path, c.text)
		err := Run(t.Context(), cfg, strings.NewReader(""), io.Discard, io.Discard)
		if (err == nil) != (c.want == "") || err != nil && (!strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), "kept-token")) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
		if string(must(os.ReadFile(path))) != c.text {
			t.Errorf("%s: the file was changed", name)
		}
	}
	for address, same := range map[string]bool{"HTTP://127.0.0.1:1/mcp/": true, "http://127.0.0.1:1": true, "http://127.0.0.1:1/mcp/git": false, "http://127.0.0.1:2/mcp": false} {
		if cfg.URL = address; (fileOf(cfg).path == path) != same {
			t.Errorf("%s has the file %s", address, fileOf(cfg).path)
		}
	}
}
