package e2e

import (
	"crypto/ed25519"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// startCI serves the keys of a CI service, and returns its URL and the way to get a job's JWT.
func startCI(t *testing.T) (issuer string, mint func(subject string) string) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	for path, document := range map[string]any{
		"/.well-known/openid-configuration": map[string]string{"issuer": server.URL, "jwks_uri": server.URL + "/keys"},
		"/keys":                             jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: public}}},
	} {
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(document) // the daemon reports what it cannot read
		})
	}
	return server.URL, func(subject string) string {
		token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{
			"iss": server.URL, "aud": "https://admin.example.com", "sub": subject, "exp": time.Now().Add(time.Hour).Unix(),
		}).SignedString(private)
		check(t, err)
		return token
	}
}

func TestACIJobRunsTerraformWithItsJWT(t *testing.T) {
	t.Parallel()
	g := startGateway(t)
	issuer, mint := startCI(t)
	upstream := daemontest.StartUpstream(t, sample.Options{Stateless: true})
	g.apply("job", map[string]string{"issuer": issuer, "server_url": upstream.URL})
	wantRefusal := func(subcommand, words string, args ...string) {
		t.Helper()
		_, err := g.policy.Run(t.Context(), subcommand, args...)
		if err == nil {
			t.Fatalf("terraform %s worked, want %q", subcommand, words)
		}
		// Terraform wraps its messages.
		wantText(t, strings.Join(strings.Fields(err.Error()), " "), words)
		if strings.Contains(err.Error(), g.Getenv("MCPGATE_ADMIN_TOKEN")) {
			t.Error("the error has the JWT")
		}
	}

	// The pull request adds a grant.
	grant, err := os.ReadFile(filepath.Join("testdata", "open", "main.tf"))
	check(t, err)
	check(t, g.policy.Write("grant.tf", string(grant)))

	g.Setenv("MCPGATE_ADMIN_TOKEN", mint("repo:example/fork:environment:production"))
	wantRefusal("plan", "claim sub")

	g.Setenv("MCPGATE_ADMIN_TOKEN", mint("repo:example/policy:pull_request"))
	wantText(t, g.terraform(g.policy, "plan", "-out=tfplan"), "1 to add, 0 to change", "delete_repo")
	plan := g.terraform(g.policy, "show", "-json", "tfplan")
	check(t, g.policy.Write("plan.json", plan))
	wantText(t, g.cli("diff", filepath.Join(g.policy.Dir, "plan.json")), alice+" gains delete_repo")
	if strings.Contains(plan, g.Getenv("MCPGATE_ADMIN_TOKEN")) {
		t.Error("the plan has the JWT")
	}
	wantRefusal("apply", "job:acme/review:repo:example/policy:pull_request may not", "-auto-approve")

	const production = "repo:example/policy:environment:production"
	g.Setenv("MCPGATE_ADMIN_TOKEN", mint(production))
	wantText(t, g.terraform(g.policy, "apply", "-auto-approve"), "1 added")
	if writes := g.audit("--method", "grant.create"); len(writes) != 1 || writes[0].Actor != "job:acme/apply:"+production {
		t.Errorf("the audit log has %+v, want one write by the job", writes)
	}
	wantText(t, g.cli("explain", "--human", alice, "--tool", "delete_repo"), "allowed")
	state, err := os.ReadFile(filepath.Join(g.policy.Dir, "terraform.tfstate"))
	check(t, err)
	if strings.Contains(string(state), g.Getenv("MCPGATE_ADMIN_TOKEN")) {
		t.Error("the state has the JWT")
	}
}
