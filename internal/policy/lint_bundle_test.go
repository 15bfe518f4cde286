package policy

import (
	"testing"
	"time"
)

func TestWarningsAboutABundlesServers(t *testing.T) {
	s := new(Snapshot)
	for _, obj := range []Object{
		&Host{Name: "acme", URL: "https://mcp.example.com"},
		&Server{Host: "acme", Name: "git", URL: "https://git.example.com"},
		&Server{Host: "acme", Name: "peer", URL: "https://peer.example.com", Protocol: A2A},
	} {
		s, _ = s.With(Entry{Object: obj})
	}
	for server, want := range map[string]string{"git": "", "peer": WarnNoEffect, "gone": WarnNoSuchServer} {
		got := ""
		for _, w := range s.Lint(&Bundle{Host: "acme", Name: "all", Servers: []string{server}}, nil, time.Now()) {
			got += w.Code
		}
		if got != want {
			t.Errorf("%s: %q, want %q", server, got, want)
		}
	}
}
