package provider

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/config"
	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/terraform"
)

// The state of each has_ attribute is refreshed from the daemon after every
// step, where a difference would fail the step as a plan that is not empty.
func TestWriteOnlyStringsAreAddedRotatedAndRemovedUnseen(t *testing.T) {
	f := newFixture(t)
	holders := []struct{ address, attributes, secret string }{
		{"mcpgate_user.test", userIdentity, "password"},
		{"mcpgate_server.test", serverIdentity + `oauth_client_id = "gateway"`, "oauth_client_secret"},
		{"mcpgate_identity_provider.test", `
			host      = mcpgate_host.acme.name
			name      = "sso"
			issuer    = local.upstream
			client_id = "gateway"`, "client_secret"},
	}
	// In lines, KEY stands for the name of each holder's secret.
	step := func(value, lines string, action plancheck.ResourceActionType) resource.TestStep {
		body := hostOnly + `
			variable "secret" { ephemeral = true }
			resource "terraform_data" "later" { input = "x" }`
		planChecks := []plancheck.PlanCheck{planCheck(func() error { return f.nothingHolds("hunter2", "tfplan") })}
		checks := []resource.TestCheckFunc{func(*terraform.State) error {
			return f.nothingHolds("hunter2", "terraform.tfstate")
		}}
		for _, h := range holders {
			body += fmt.Sprintf("\nresource %q \"test\" {\n%s\n%s\n}", strings.TrimSuffix(h.address, ".test"), h.attributes, strings.ReplaceAll(lines, "KEY", h.secret))
			planChecks = append(planChecks, plancheck.ExpectResourceAction(h.address, action))
			checks = append(checks, resource.TestCheckResourceAttr(h.address, "has_"+h.secret, strconv.FormatBool(strings.Contains(lines, "var.secret"))))
		}
		return resource.TestStep{
			Config:           f.config(body),
			ConfigVariables:  config.Variables{"secret": config.StringVariable(value)},
			ConfigPlanChecks: resource.ConfigPlanChecks{PreApply: planChecks},
			Check:            all(checks...),
		}
	}
	const (
		first, second = "hunter2-the-first", "hunter2-the-second"
		unknownYet    = "KEY_wo = \"${var.secret}${terraform_data.later.id}\"\n"
		set           = "KEY_wo = var.secret\n"
		v2            = "KEY_wo_version = 2\n"
	)
	f.test(
		step(first, unknownYet, plancheck.ResourceActionCreate),
		step(second, set, plancheck.ResourceActionNoop),
		step(second, set+v2, plancheck.ResourceActionUpdate),
		step(second, v2, plancheck.ResourceActionUpdate),
		step(first, set+v2, plancheck.ResourceActionUpdate),
	)
}
