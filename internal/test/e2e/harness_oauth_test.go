package e2e

import (
	"crypto/rand"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// office is a gateway with testdata/oauth applied, and all that it refers to.
type office struct {
	*gateway
	upstream  *daemontest.Upstream
	protected *daemontest.Protected
	idp       *daemontest.IdP
	// password is that of every user who has one.
	password string
	// document is the URL of a client ID metadata document, and caFile the
	// certificate of its host.
	document, caFile string
}

// startOffice takes more flags of "serve".
func startOffice(t *testing.T, flags ...string) *office {
	t.Helper()
	o := &office{
		upstream:  daemontest.StartUpstream(t, sample.Options{Stateless: true}),
		protected: daemontest.StartProtected(t, daemontest.ProtectedOptions{Sample: sample.Options{Stateless: true}}),
		idp:       daemontest.StartIdP(t),
		password:  rand.Text(),
	}
	o.publishDocument(t)
	o.gateway = startGateway(t, append(flags, "--allow-outbound", "127.0.0.1", "--outbound-ca-file", o.caFile)...)
	o.Setenv("TF_VAR_password", o.password)
	o.Setenv("TF_VAR_client_secret", o.idp.ClientSecret)
	o.apply("oauth", map[string]string{
		"server_url": o.upstream.URL, "protected_url": o.protected.URL, "issuer": o.idp.Issuer, "client_id": o.idp.ClientID,
	})
	return o
}

func (o *office) publishDocument(t *testing.T) {
	publisher := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		daemontest.WriteJSON(w, http.StatusOK, map[string]any{
			"client_id": "https://" + r.Host + r.URL.Path, "client_name": "Published Assistant",
			"redirect_uris": []string{"http://127.0.0.1/callback"}, "token_endpoint_auth_method": "none",
			"grant_types": []string{"authorization_code", "refresh_token"},
		})
	}))
	t.Cleanup(publisher.Close)
	o.document, o.caFile = publisher.URL+"/client.json", filepath.Join(t.TempDir(), "ca.pem")
	check(t, os.WriteFile(o.caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: publisher.Certificate().Raw}), 0o600))
}

// in returns the same office for use in a subtest.
func (o *office) in(t *testing.T) *office {
	sub := *o
	sub.gateway = o.gateway.in(t)
	return &sub
}

// agentsURL is the page of a person's own sessions.
func (g *gateway) agentsURL() string { return g.daemon.GatewayURL + "/agents" }

// signedIn returns a new browser in which a user has signed in.
func (o *office) signedIn(email string) *browser {
	o.t.Helper()
	b := openBrowser(o.t)
	b.open(o.agentsURL())
	b.signIn(email, o.password)
	return b
}
