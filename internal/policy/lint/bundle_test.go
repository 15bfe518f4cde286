package lint

import (
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestWarningsAboutABundlesServers(t *testing.T) {
	s := new(policy.Snapshot)
	for _, obj := range []model.Object{
		&model.Host{Name: "acme", URL: "https://mcp.example.com"},
		&model.Server{Host: "acme", Name: "git", URL: "https://git.example.com"},
		&model.Server{Host: "acme", Name: "peer", URL: "https://peer.example.com", Protocol: model.A2A},
	} {
		s, _ = s.With(policy.Entry{Object: obj})
	}
	for server, want := range map[string]string{"git": "", "peer": WarnNoEffect, "gone": WarnNoSuchServer} {
		got := ""
		for _, w := range Warnings(s, &model.Bundle{Host: "acme", Name: "all", Servers: []string{server}}, nil, time.Now()) {
			got += w.Code
		}
		if got != want {
			t.Errorf("%s: %q, want %q", server, got, want)
		}
	}
}
