package provider

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func aliceToken(attributes string) string {
	return `
		ephemeral "mcpgate_agent_token" "test" {
			host   = mcpgate_host.acme.name
			server = mcpgate_server.tracker.name
			human  = "alice@example.com"
			agent  = "bot"
			trust  = "medium"
			` + attributes + `
		}`
}

// handOver returns a resource that passes the token's results out of Terraform
// during the apply, and a function that reads them.
func handOver(t *testing.T) (config string, read func() agentTokenResult) {
	file := filepath.Join(t.TempDir(), "token")
	config = fmt.Sprintf(`
		locals { issued = ephemeral.mcpgate_agent_token.test }
		resource "terraform_data" "consumer" {
			provisioner "local-exec" {
				command     = "echo $RESULT > \"$FILE\""
				environment = {
					FILE   = %q
					RESULT = join(" ", [local.issued.token, local.issued.url, local.issued.session_id, local.issued.expires_at])
				}
			}
		}`, file)
	return config, func() agentTokenResult {
		words := strings.Fields(string(must(os.ReadFile(file))))
		return agentTokenResult{Token: model.Secret(words[0]), URL: words[1], SessionID: words[2], ExpiresAt: words[3]}
	}
}

func TestAgentTokenInAFirstApply(t *testing.T) {
	f := newFixture(t)
	consumer, read := handOver(t)
	f.test(resource.TestStep{
		Config: f.config(hostAndServer + aliceMayWrite + consumer + aliceToken("ttl = \"10m\"\ntools = [\"create_issue\"]")),
		Check: func(*terraform.State) error {
			issued := read()
			if left := time.Until(must(time.Parse(time.RFC3339, issued.ExpiresAt))); left < 5*time.Minute || left > 11*time.Minute {
				t.Errorf("the token expires in %s, want about 10m", left)
			}
			if want := f.daemon.GatewayURL + "/mcp/tracker"; issued.URL != want {
				t.Errorf("the URL is %s, want %s", issued.URL, want)
			}
			return errors.Join(
				f.call(string(issued.Token), "create_issue", daemontest.Allowed),
				f.call(string(issued.Token), "get_issue", string(policy.OutsideScope)),
				f.nothingHolds(string(issued.Token), "terraform.tfstate"),
			)
		},
	})
}

func TestAgentTokenRevokedOnClose(t *testing.T) {
	f := newFixture(t)
	consumer, read := handOver(t)
	f.test(
		resource.TestStep{Config: f.config(hostAndServer + aliceMayWrite)},
		resource.TestStep{
			Config: f.config(hostAndServer + aliceMayWrite + consumer + aliceToken("revoke_on_close = true")),
			Check: func(*terraform.State) error {
				sessions, err := f.daemon.Admin.Sessions(t.Context(), adminapi.SessionFilter{Host: "acme"}, true)
				if !slices.ContainsFunc(sessions, func(s adminapi.Session) bool { return s.ID == read().SessionID }) {
					t.Errorf("session %s is not among %+v", read().SessionID, sessions)
				}
				for _, s := range sessions {
					if s.Status != "revoked" {
						t.Errorf("session %s is %s", s.ID, s.Status)
					}
				}
				return err
			},
		},
	)
}

func TestAgentTokenForAMissingServer(t *testing.T) {
	f := newFixture(t)
	f.test(resource.TestStep{
		Config:      f.config(hostAndServer + strings.Replace(aliceToken(""), "mcpgate_server.tracker.name", `"${mcpgate_server.tracker.name}-typo"`, 1)),
		PlanOnly:    true,
		ExpectError: says(`Cannot issue a token for server "acme/tracker-typo"`),
	})
}

func TestAgentTokenValidation(t *testing.T) {
	const base = `host = "acme", server = "tracker", human = "alice@example.com", agent = "bot", trust = "low"`
	testValidation(t, "mcpgate_agent_token", base, []validation{
		{set: `human = unknown, ttl = unknown, tools = [unknown], revoke_on_close = unknown`},
		{`agent = ""`, "agent", "must not be empty"},
		{`ttl = ""`, "ttl", "empty string"},
		{`ttl = "2d"`, "ttl", "out of range"},
		{`tools = [null]`, "tools", "null element"},
	})
}
