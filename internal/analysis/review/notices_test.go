package review

import (
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestProvidersProgramsAndBundlesInADiff(t *testing.T) {
	type (
		idp  = model.IdentityProvider
		srv  = model.Server
		list = []string
	)
	way := func(name string, p idp) objects {
		p.Host, p.Name = "acme", name
		return objects{&p}
	}
	sso := func(name string, p idp) objects {
		p.Type, p.MetadataURL, p.AllowedDomains = model.SAML, "https://sso.example.com/metadata", list{"example.com"}
		return way(name, p)
	}
	program := func(s srv) objects {
		s.Host, s.Name, s.Command, s.URL = "acme", "git", "git", "stdio://git"
		return objects{&s}
	}
	work := func(b model.Bundle, servers ...string) objects {
		b.Host, b.Name, b.Servers = "acme", "work", servers
		return objects{&b}
	}
	var (
		open      = objects{server("git"), grant("git", "al", model.High, model.Grant{Human: al})}
		only      = idp{ExclusiveDomains: list{"example.com"}}
		usual     model.Bundle
		codes     = idp{Type: model.EmailCode, SMTPURL: "smtps://mail.example.com:465", FromAddress: "signin@example.com"}
		contested = slices.Concat(open, sso("other", only))
	)
	for name, c := range map[string]struct {
		both, was, is objects
		widest        model.Effect
		want          string
	}{
		"SAML is added":     {open, nil, sso("corp", idp{}), model.Destructive, "https://sso.example.com/metadata can vouch for addresses at example.com"},
		"codes are added":   {open, nil, way("codes", codes), model.Destructive, "can vouch for declared users"},
		"passkeys are":      {open, nil, way("keys", idp{Type: model.Passkey}), model.Destructive, "can enrol a passkey"},
		"another attribute": {open, sso("corp", idp{}), sso("corp", idp{EmailAttribute: "mail"}), model.Destructive, "changes its email_attribute"},
		"another label":     {open, sso("corp", idp{}), sso("corp", idp{DisplayName: "Corp"}), "", "changes its display_name"},

		"a domain is demanded":     {open, sso("corp", idp{}), sso("corp", only), "", "changes its exclusive_domains"},
		"one that another had":     {contested, sso("corp", idp{}), sso("corp", only), model.Destructive, "changes its exclusive_domains"},
		"a domain is freed":        {open, sso("corp", only), sso("corp", idp{}), model.Destructive, "people at example.com no longer have to use"},
		"by a disabled provider":   {open, sso("corp", only), sso("corp", idp{Disabled: true}), model.Destructive, "no longer have to use"},
		"by removing its demander": {open, sso("corp", only), nil, model.Destructive, "no longer have to use"},

		"a process is shared":   {nil, program(srv{}), program(srv{Shareable: true}), model.Destructive, "becomes shareable"},
		"it no longer is":       {nil, program(srv{Shareable: true}), program(srv{}), "", "no longer shareable"},
		"a variable is set":     {nil, program(srv{}), program(srv{EnvVersion: new(int64(1))}), model.Destructive, "environment (env_wo_version)"},
		"a URL turns a command": {nil, objects{server("git")}, program(srv{}), model.Destructive, "to stdio://git"},

		"a bundle is added":   {open, nil, work(usual, "git"), "", "bundle acme/work is added, with git"},
		"it is removed":       {open, work(usual, "git"), nil, "", "its sessions end"},
		"it gains a server":   {open, work(usual, "wiki"), work(usual, "git", "wiki"), "", "offers git too"},
		"it loses one":        {open, work(usual, "git", "wiki"), work(usual, "wiki"), "", "no longer offers git"},
		"a prefix changes":    {open, work(usual, "git"), work(model.Bundle{Prefixes: map[string]string{"git": "g"}}, "git"), "", "renames the tools and prompts of git"},
		"it is enabled again": {open, work(model.Bundle{Disabled: true}, "git"), work(usual, "git"), "", "work again"},
	} {
		r := reviewOf(t, slices.Concat(c.both, c.was), slices.Concat(c.both, c.is), knownTools)
		if got := render(t, r)["txt"]; r.Widest() != c.widest || !strings.Contains(strings.Join(strings.Fields(got), " "), c.want) {
			t.Errorf("%s: widest %q, want %q and %q in\n%s", name, r.Widest(), c.widest, c.want, got)
		}
	}
}
