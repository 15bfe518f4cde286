package console_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestAnOwnerSeesAndRevokesOnlyTheirPartOfABundle(t *testing.T) {
	w := start(t)
	w.populate()
	w.Put(&model.Bundle{Host: "acme", Name: "work", Servers: []string{"tracker", "wiki"}})
	w.Token("acme", "work", "wanda@example.com", "bot", model.High)
	root, owner := w.root(), w.signIn(t, w.key("owner", model.RoleBinding{Role: model.ServerOwner, Host: "acme", Server: "tracker"}))
	root.Get(w.url+"/sessions").Want(http.StatusOK, "tracker at high trust", "wiki at high trust")

	page := owner.Get(w.url+"/sessions").Want(http.StatusOK, "acme/tracker", "in bundle work")
	if strings.Contains(page.Text(), "wiki") {
		t.Errorf("the owner sees another's server:\n%s", page.Text())
	}
	w.post(owner, "/sessions/revoke", "back", "/console/sessions", "id", rows(page)[0].All("button")[0].Attr("value")).Want(http.StatusOK, "Revoked 1 session")
	if left := root.Get(w.url+"/sessions").Want(http.StatusOK, "wiki at high trust").Text(); strings.Contains(left, "tracker at") {
		t.Errorf("the owner's part is left:\n%s", left)
	}
	// Even for one who could end it all, a part's button ends only that part.
	if body := root.Get(w.url + "/sessions?server=wiki").Body; !strings.Contains(body, `<input type="hidden" name="server" value="wiki">`) {
		t.Errorf("the form does not name the server:\n%s", body)
	}
}
