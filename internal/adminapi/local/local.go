// Package local lets the CLI and the provider find the admin token that
// a daemon on the same machine generated.
//
// The token stays in the data directory. While it runs, a daemon leaves the
// directory's path in the user's cache, under its admin address.
package local

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
)

// TokenFile is the name of the generated admin token in the data directory.
const TokenFile = "admin-token"

// DefaultDataDir is the data directory of a daemon that was given none.
func DefaultDataDir() (string, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("there is no default data directory (%w): pass --data-dir", err)
	}
	return filepath.Join(dir, "mcpgate"), nil
}

// pointerPath is where the daemon at a loopback address is announced.
func pointerPath(host, port string) (string, error) {
	addr, err := netip.ParseAddr(host)
	if strings.EqualFold(host, "localhost") || err == nil && addr.IsUnspecified() {
		addr = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	if !addr.IsLoopback() {
		return "", errors.New("not a loopback address")
	}
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "mcpgate", "daemons", url.QueryEscape(net.JoinHostPort(addr.String(), port))), err
}

// Announce records that the daemon at adminAddr keeps its token in dataDir,
// and returns a function that withdraws the record.
func Announce(adminAddr, dataDir string) (withdraw func(), err error) {
	host, port, err := net.SplitHostPort(adminAddr)
	if err != nil {
		return nil, err
	}
	path, err := pointerPath(host, port)
	if err != nil {
		return nil, err
	}
	dataDir, err = filepath.Abs(dataDir)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	return func() { _ = os.Remove(path) }, os.WriteFile(path, []byte(dataDir), 0o600)
}

// FindToken returns the admin token for endpoint, or "" if there is none. With
// no dataDir, it finds only the token of a daemon announced at that very
// address, so that a local token is never sent to another machine.
func FindToken(endpoint *url.URL, dataDir string) (string, error) {
	if dataDir == "" {
		dataDir = Announced(endpoint)
		if dataDir == "" {
			return "", nil
		}
	}
	return ReadSecret(filepath.Join(dataDir, TokenFile))
}

// ReadSecret returns the one value in a file, or "" if there is no such file.
func ReadSecret(path string) (string, error) {
	token, err := textfile.ReadSmall(path)
	if errors.Is(err, os.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSpace(string(token)), err
}

// Announced returns the data directory of the daemon on this machine that listens at endpoint, or "".
func Announced(endpoint *url.URL) string {
	path, err := pointerPath(endpoint.Hostname(), endpoint.Port())
	if err != nil {
		return ""
	}
	dataDir, _ := os.ReadFile(path)
	return string(dataDir)
}
