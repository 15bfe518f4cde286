package provider

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/local"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestSettingsFromTheEnvironment(t *testing.T) {
	f := newSerialFixture(t)
	secure := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(must(url.Parse(f.endpoint))))
	t.Cleanup(secure.Close)
	dir := t.TempDir()
	caFile := filepath.Join(dir, "ca.pem")
	writeFile(t, caFile, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})))
	writeFile(t, filepath.Join(dir, local.TokenFile), daemontest.AdminToken+"\n")

	t.Setenv("MCPGATE_ENDPOINT", secure.URL)
	config := f.locals() + hostOnly
	env := func(token, dataDir, ca string) func() {
		return func() {
			t.Setenv("MCPGATE_ADMIN_TOKEN", token)
			t.Setenv("MCPGATE_DATA_DIR", dataDir)
			t.Setenv("MCPGATE_CA_FILE", ca)
		}
	}
	f.test(
		resource.TestStep{PreConfig: env("", t.TempDir(), caFile), Config: config, ExpectError: says("no admin token")},
		resource.TestStep{PreConfig: env(daemontest.AdminToken, "", ""), Config: config, ExpectError: says("certificate signed by unknown authority")},
		resource.TestStep{
			PreConfig: env(daemontest.AdminToken, "", caFile), Config: config,
			Check: holds(f, defaulted(&model.Host{Name: "acme", URL: f.daemon.GatewayURL})),
		},
		resource.TestStep{PreConfig: env("", dir, caFile), Config: config, PlanOnly: true},
	)
}

func TestUnsettledSettingsNeverFallBack(t *testing.T) {
	f := newSerialFixture(t)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("the fallback endpoint got %s %s", r.Method, r.URL)
		w.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(other.Close)
	t.Setenv("MCPGATE_ENDPOINT", other.URL)

	config := func(endpoint, generation, body string) string {
		return f.locals() + body + fmt.Sprintf(`
			resource "terraform_data" "daemon" {
				input = { endpoint = %q, generation = %s }
			}
			provider "mcpgate" {
				endpoint    = %s
				admin_token = %q
			}`, f.endpoint, generation, endpoint, daemontest.AdminToken)
	}
	const later, body = "terraform_data.daemon.output.endpoint", hostAndServer + aliceMayWrite
	f.test(
		resource.TestStep{Config: config(`""`, "1", body), ExpectError: says("must not be an empty string")},
		resource.TestStep{
			Config: config(later, "1", `
				data "mcpgate_tools" "early" {
					host   = "acme"
					server = "tracker"
				}`),
			ExpectError: says("settings are not known yet"),
		},
		resource.TestStep{Config: config(later, "1", body+aliceToken("")), Check: f.allows("get_issue")},
		resource.TestStep{
			Config:           config(later, "2", body),
			ConfigPlanChecks: plans("mcpgate_grant.alice", plancheck.ResourceActionNoop),
			Check:            f.allows("get_issue"),
		},
	)
}
