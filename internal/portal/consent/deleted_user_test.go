package consent_test

import (
	"net/http"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestDeletingAUserForgetsTheirLogins(t *testing.T) {
	p, _ := startProtected(t, daemontest.ProtectedOptions{})
	own := daemontest.StartProtected(t, daemontest.ProtectedOptions{Sample: daemontest.Plain})
	user := &model.User{Host: "acme", Email: "Alice@example.com"}
	p.Put(user, toggle())
	c, browser := p.Client(), p.SignIn("alice")
	bob := logIn(p, c, "bob")
	for name, deleteUser := range map[string]func(){
		"while running":   func() { p.Delete(user.Ref()) },
		"after a restart": func() { p.Restart(); p.Delete(user.Ref()) },
		"while the server takes no logins": func() {
			p.SetServer(model.Server{Headers: map[string]model.Secret{"Authorization": "Bearer shared"}})
			p.Delete(user.Ref())
			p.SetServer(model.Server{})
		},
	} {
		t.Log(name)
		logIn(p, c, "alice")
		enter(c, browser, own.URL).Submit("action", "login").Submit("person", "alice").Want(http.StatusOK, "get_issue")
		deleteUser()
		p.Put(user)
		c.Ask(browser).Want(http.StatusOK, "needs your own login")
		enter(c, browser, own.URL).Want(http.StatusOK, "needs your own login")
		p.WantCall(bob, "get_issue", daemontest.Allowed)
	}
}
