package cli

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestUserInvite(t *testing.T) {
	d, _ := start(t)
	d.Put(&model.User{Host: "acme", Email: "alice@example.com"}, &model.User{Host: "acme", Email: "bob@example.com", Password: "a declared password"})
	link, _ := run(t, 0, "user invite --host acme --human ALICE@example.com")
	daemontest.NewBrowser(t).Get(strings.TrimSuffix(link, "\n")).Want(http.StatusOK, "Choose a password")
	d.Restart()
	for person, advice := range map[string]string{"bob": "password_wo", "carol": "mcpgate_user"} {
		if _, stderr := run(t, 1, "user invite --host acme --human "+person+"@example.com"); !strings.Contains(stderr, advice) {
			t.Error(stderr)
		}
	}
}

func TestKeyRotate(t *testing.T) {
	d, up := start(t)
	token := d.Token("acme", "git", "alice@example.com", "bot", model.Low)
	for _, flag := range []string{"", "--discard"} {
		run(t, 0, "key rotate --host acme "+flag)
		if got := d.Call(up, token, "get_issue"); (got == daemontest.Allowed) != (flag == "") {
			t.Errorf("after rotating with %q: %s", flag, got)
		}
	}
	if _, stderr := run(t, 1, "key rotate --host absent"); !strings.Contains(stderr, "absent") {
		t.Error(stderr)
	}
}
