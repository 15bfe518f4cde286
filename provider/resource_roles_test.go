package provider

import (
	"fmt"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const keyIdentity = `
	name       = "ci"
	expires_at = "2099-01-01T00:00:00Z"
`

func TestAPIKeyLifecycle(t *testing.T) {
	f := newFixture(t)
	lifecycle[*model.APIKey]{
		ref:          model.KindAPIKey.Ref("ci"),
		minimal:      keyIdentity,
		checkMinimal: holds(f, &model.APIKey{Name: "ci", ExpiresAt: "2099-01-01T00:00:00Z"}),
		full: keyIdentity + `
			disabled          = true
			secret_wo         = "not-a-real-secret-but-long-enough"
			secret_wo_version = 1`,
		checkFull: holds(f, &model.APIKey{Name: "ci", ExpiresAt: "2099-01-01T00:00:00Z", Disabled: true, SecretVersion: new(int64(1)), HasSecret: true}),
		tamper:    func(k *model.APIKey) { k.Disabled = false },
	}.run(f)
}

func TestRoleBindingLifecycle(t *testing.T) {
	f := newFixture(t)
	lifecycle[*model.RoleBinding]{
		ref:          model.KindRoleBinding.Ref("b"),
		context:      hostAndServer,
		minimal:      "name = \"b\"\nrole = \"viewer\"",
		checkMinimal: holds(f, &model.RoleBinding{Name: "b", Role: model.Viewer}),
		full: `
			name       = "b"
			role       = "server_owner"
			host       = mcpgate_host.acme.name
			server     = mcpgate_server.tracker.name
			api_keys   = ["ci"]
			humans     = ["Alice@example.com"]
			idp_groups = ["ops"]`,
		checkFull: holds(f, &model.RoleBinding{Name: "b", Role: model.ServerOwner, Host: "acme", Server: "tracker",
			APIKeys: []string{"ci"}, Humans: []string{"Alice@example.com"}, IDPGroups: []string{"ops"}}),
		tamper: func(b *model.RoleBinding) { b.Role, b.Server = model.HostAdmin, "" },
	}.run(f)
}

func TestAKeyWorksAndItsSecretIsKeptNowhere(t *testing.T) {
	f := newFixture(t)
	const secret = "not-a-real-secret-but-long-enough"
	t.Cleanup(func() { f.daemon.WantNowhere(secret) })
	// A saved plan holds the configuration, so the secret is put together.
	step := f.warns(f.config(hostAndServer+fmt.Sprintf(`
		resource "mcpgate_api_key" "ci" {`+keyIdentity+`
			secret_wo = join("", [%q, %q])
		}
		resource "mcpgate_role_binding" "ci" {
			name     = "ci"
			role     = "server_owner"
			host     = mcpgate_host.acme.name
			server   = mcpgate_server.tracker.name
			api_keys = [mcpgate_api_key.ci.name, "misspelt"]
		}`, secret[:9], secret[9:])), []string{"misspelt"}, []string{"misspelt"})
	step.ConfigPlanChecks.PreApply = append([]plancheck.PlanCheck{planCheck(func() error { return f.nothingHolds(secret, "tfplan") })}, step.ConfigPlanChecks.PreApply...)
	step.Check = all(step.Check, resource.TestCheckResourceAttr("mcpgate_api_key.ci", "has_secret", "true"), func(*terraform.State) error {
		me, err := must(adminclient.New(adminclient.Config{Endpoint: f.endpoint, Token: secret})).Whoami(t.Context())
		if err != nil || len(me.Roles) != 1 || me.Roles[0].Server != "tracker" {
			return fmt.Errorf("the key is %+v: %w", me, err)
		}
		return f.nothingHolds(secret, "terraform.tfstate")
	})
	f.test(step)
}
