package local

import (
	"net/url"
	"os"
	"path/filepath"
	"testing"
)

func TestTheTokenIsFoundOnlyForItsOwnDaemon(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CACHE_HOME", "")
	dir := t.TempDir()
	// As PowerShell saves "abc": UTF-16 with a byte-order mark and CRLF.
	if err := os.WriteFile(filepath.Join(dir, TokenFile), []byte("\xff\xfea\x00b\x00c\x00\r\x00\n\x00"), 0o600); err != nil {
		t.Fatal(err)
	}
	withdraw, err := Announce("[::]:9002", dir)
	if err != nil {
		t.Fatal(err)
	}
	check := func(endpoint, dataDir, want string) {
		t.Helper()
		u, _ := url.Parse(endpoint)
		if got, err := FindToken(u, dataDir); got != want || err != nil {
			t.Errorf("%s: %q, %v", endpoint, got, err)
		}
	}
	check("http://127.0.0.1:9002", "", "abc")
	check("http://localhost:9002", "", "abc")
	check("http://127.0.0.1:9003", "", "")
	check("https://example.com:9002", "", "")
	check("https://example.com:9002", dir, "abc")
	withdraw()
	check("http://127.0.0.1:9002", "", "")
}
