package interop

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestToolStatements(t *testing.T) {
	c := daemontest.StartControlled(t)
	verifier := &txntoken.Verifier{Issuer: c.GatewayURL, Server: "tracker"}
	c.Up.Script(func(x *daemontest.Exchange) {
		x.Answer(`{"tools":[{"name":"get_issue","_meta":{"own":1,"mcpgate/statement":"forged"}},{"name":"create_issue"},{"name":"delete_repo"}]}`)
	})
	c.SetServer(model.Server{SignTools: true})
	c.SetGrant("alice", model.Grant{MaxTrust: model.Medium})
	c.RequireApproval("create_issue")
	c.Put(&model.RateLimit{Host: "acme", Name: "slow", Calls: 5, Window: "1m", Per: []string{"human"}, Tools: []string{"create_issue"}})
	alice := c.Agent(t, "alice")
	list := alice.Request("tools/list", "{}").Text()
	daemontest.WantAt(t, list, "result.tools.0._meta.own", "1", "result.tools.2", "")

	var keys jose.JSONWebKeySet
	if err := json.Unmarshal([]byte(daemontest.Get(t, c.GatewayURL+"/.well-known/jwks.json")), &keys); err != nil {
		t.Fatal(err)
	}
	for i, want := range [][]string{
		{"tool", "get_issue", "effect", "read", "required_trust", "low", "needs", "", "rate_limits", ""},
		{"tool", "create_issue", "effect", "write", "needs", "approval", "rate_limits", `[{"calls":5,"per":["human"],"window_seconds":60}]`},
	} {
		signed, claims := daemontest.At(list, fmt.Sprintf("result.tools.%d._meta.mcpgate/statement", i)), jwt.MapClaims{}
		_, err := jwt.ParseWithClaims(signed, claims, func(token *jwt.Token) (any, error) { return keys.Key(token.Header["kid"].(string))[0].Key, nil },
			jwt.WithValidMethods([]string{"ES256"}), jwt.WithIssuer(c.GatewayURL), jwt.WithAudience(c.GatewayURL+"/mcp/tracker"), jwt.WithExpirationRequired())
		if err != nil {
			t.Fatalf("%v, in %s", err, list)
		}
		daemontest.WantAt(t, string(must(json.Marshal(claims))), append(want, "sub", "alice@example.com", "act.sub", "helper", "allowed", "true", "effective_trust", "medium")...)
		if life := claims["exp"].(float64) - claims["iat"].(float64); life != 300 {
			t.Errorf("the statement lasts %v s", life)
		}
		// It grants nothing.
		daemontest.NewAgent(t, alice.URL, signed).Call("get_issue").Want(http.StatusUnauthorized, "invalid_token")
		if _, err := verifier.Claims(t.Context(), signed); !errors.Is(err, txntoken.ErrInvalid) {
			t.Errorf("as a Txn-Token: %v", err)
		}
	}
	c.SetServer(model.Server{})
	daemontest.WantAt(t, alice.Request("tools/list", "{}").Text(), "result.tools.1", `{"name":"create_issue"}`)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
