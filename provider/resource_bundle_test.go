package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestBundleIsAppliedAndImported(t *testing.T) {
	f := newFixture(t)
	config := f.config(hostAndServer + `
		resource "mcpgate_bundle" "work" {
			host     = mcpgate_host.acme.name
			name     = "work"
			servers  = [mcpgate_server.tracker.name]
			prefixes = { tracker = "t" }
		}`)
	applied := f.warns(config, nil, nil)
	applied.Check = all(applied.Check, holds(f, &model.Bundle{Host: "acme", Name: "work", Servers: []string{"tracker"}, Prefixes: map[string]string{"tracker": "t"}}))
	f.test(applied, resource.TestStep{Config: config, ResourceName: "mcpgate_bundle.work", ImportState: true, ImportStateKind: resource.ImportBlockWithID})
}

func TestBundleValidation(t *testing.T) {
	testValidation(t, "mcpgate_bundle", `host = "acme", name = "work", servers = ["git", "wiki"]`, []validation{
		{set: `servers = [unknown, unknown], prefixes = { git = "g" }`},
		{set: `prefixes = { git = unknown }`},
		{`servers = []`, "servers", "at least one"},
		{`prefixes = { docs = "d" }`, "prefixes", "not among the servers"},
		{`prefixes = { git = "wiki" }`, "prefixes", "told apart"},
	})
}
