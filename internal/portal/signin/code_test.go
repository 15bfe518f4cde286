package signin_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/signin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// codeFor returns the code in the next message, which must be for this address.
func codeFor(t *testing.T, box *signin.Mailbox, email string) string {
	t.Helper()
	m := daemontest.Receive(t, box.Messages)
	found := regexp.MustCompile(`code is (\d{8})\n`).FindStringSubmatch(m.Text)
	if m.To != email || found == nil {
		t.Fatalf("got %+v, want a code for %s", m, email)
	}
	return found[1]
}

func TestCodesByEmail(t *testing.T) {
	p, box := startTeams(t), signin.StartMailbox(t, nil, false)
	p.Put(box.Declaration("example.com"))
	var code string
	for person, outcome := range map[string]string{"bob": daemontest.Allowed, "alice": "tool_not_granted"} {
		b, other := daemontest.NewBrowser(t), daemontest.NewBrowser(t)
		start := b.Get(p.GatewayURL + "/signin")
		cookie, _, _ := strings.Cut(start.Header.Get("Set-Cookie"), ";")
		page := start.Submit("email", " "+person+"@Example.com").Want(http.StatusOK, "Check your email")
		code = codeFor(t, box, person+"@example.com")
		elsewhere := other.Get(p.GatewayURL + "/signin").Form("csrf")
		elsewhere.Action = page.URL.String()
		other.Send(elsewhere, "code", code).Want(http.StatusBadRequest, "another browser")
		page.Submit("code", "0").Want(http.StatusUnauthorized, "not the code")

		// The cookie from before the sign-in tries the code again.
		form := page.Form("code")
		before := daemontest.NewBrowser(t).With("Cookie", cookie)
		b.Send(form, "code", code[:4]+" "+code[4:]).Want(http.StatusOK, person+"@example.com")
		before.Send(form, "code", code).Want(http.StatusBadRequest, "finished already")
		p.WantCall(p.Client().Connect(b, "high"), "create_issue", outcome)
	}
	p.WantNowhere(signin.MailPassword, code)
}

func TestACodeHasFewGuessesAndLittleTime(t *testing.T) {
	c, box := daemontest.StartControlled(t), signin.StartMailbox(t, nil, false)
	p, b := c.Portal(), daemontest.NewBrowser(t)
	p.Put(box.Declaration("example.com"))
	ask := func() *daemontest.Page { return begin(p, b, "mail", "email", "alice@example.com") }

	page := ask()
	daemontest.Race(8, func() *daemontest.Page { return page.Submit("code", "0") })
	page.Submit("code", codeFor(t, box, "alice@example.com")).Want(http.StatusBadRequest, "no longer works")
	if n := len(p.Audit("event=signin")); n != 5 {
		t.Errorf("%d guesses were checked", n)
	}
	page = ask()
	c.Clock.Advance(10*time.Minute + time.Second)
	page.Submit("code", codeFor(t, box, "alice@example.com")).Want(http.StatusBadRequest, "no longer works")
	ask().Want(http.StatusOK)
	ask().Want(http.StatusTooManyRequests)
	for _, bad := range []string{"bob@example.com\r\nBcc: eve@example.com", "eve%other.example@example.com", "bob"} {
		begin(p, b, "mail", "email", bad).Want(http.StatusBadRequest, "Enter your email address")
	}
	begin(p, b, "mail", "email", "bob@example.com").Want(http.StatusOK)
}

func TestCodesDoNotTellWhoMaySignIn(t *testing.T) {
	p, box := daemontest.StartPortal(t), signin.StartMailbox(t, nil, false)
	p.Put(box.Declaration(), user("alice", ""), &model.User{Host: "acme", Email: "bob@example.com", Disabled: true})
	b, seen := daemontest.NewBrowser(t), map[string]bool{}
	var page *daemontest.Page
	for _, email := range []string{"nobody@example.com", "bob@example.com", "alice@example.com"} {
		page = begin(p, b, "mail", "email", email).Want(http.StatusOK)
		seen[strings.ReplaceAll(page.Text()+page.Submit("code", "").Want(http.StatusUnauthorized).Text(), email, "")] = true
	}
	page.Submit("code", codeFor(t, box, "alice@example.com"))
	if len(seen) != 1 || len(box.Messages) > 0 {
		t.Errorf("%d more messages; the pages were %v", len(box.Messages), seen)
	}
	tokens := p.Client().Connect(b, "low")
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
	p.Delete(user("alice", "").Ref())
	p.WantCall(tokens, "get_issue", "session_revoked")

	broken := box.Declaration("example.com")
	broken.SMTPPassword = "not the password"
	if warnings := p.Put(broken); len(warnings) != 1 || !strings.Contains(warnings[0].Message, "smtp_password_wo") {
		t.Errorf("got the warnings %v", warnings)
	}
	begin(p, b, "mail", "email", "alice@example.com").Want(http.StatusOK, "Check your email")
	daemontest.Eventually(t, "the failure is logged", func() bool { return strings.Contains(p.Log.String(), "code was not sent") })
}
