package e2e

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	carol          = "carol@example.com"
	approveExpense = "approveExpense"
	approveButton  = "[value=approve]"
)

// finance is examples/expenses, applied, and an identity provider besides: a
// real daemon's clock cannot be moved, but a provider can tell of an old sign-in.
type finance struct {
	*gateway
	upstream *daemontest.Upstream
	idp      *daemontest.IdP
}

func startFinance(t *testing.T) *finance {
	t.Helper()
	f := &finance{startGateway(t), serveSample(t, sample.NewExpenses(sample.Options{})), daemontest.StartIdP(t)}
	check(t, f.policy.Write("sso.tf", fmt.Sprintf(`
		resource "mcpgate_identity_provider" "sso" {
			host             = mcpgate_host.acme.name
			name             = "sso"
			issuer           = %q
			client_id        = %q
			client_secret_wo = %q
		}`, f.idp.Issuer, f.idp.ClientID, f.idp.ClientSecret)))
	f.applyExample("expenses", map[string]string{"expenses_url": f.upstream.URL})
	return f
}

// applyExample applies examples/NAME, which must draw no warning of a mistake.
func (g *gateway) applyExample(name string, variables map[string]string) {
	g.t.Helper()
	if out := g.applyDir(filepath.Join(repoDir, "examples", name), variables); strings.Contains(out, "Warning: Check") {
		g.t.Errorf("the example draws a warning:\n%s", out)
	}
}

func serveSample(t *testing.T, server *sample.Server) *daemontest.Upstream {
	return &daemontest.Upstream{Server: server, URL: daemontest.Serve(t, server) + "/mcp"}
}

func (f *finance) in(t *testing.T) *finance { return &finance{f.gateway.in(t), f.upstream, f.idp} }

func (f *finance) agentOf(human string) *agent {
	f.t.Helper()
	return f.connect(f.upstream, f.token("expenses", human, "assistant", model.Medium))
}

// signInAgo opens a page as someone who proved who they are a while ago.
func (f *finance) signInAgo(b *browser, url, human string, ago time.Duration) int {
	f.t.Helper()
	claims := daemontest.Verified(human)
	claims["auth_time"] = time.Now().Add(-ago).Unix()
	f.idp.SignInAs(claims)
	b.forgetCookies()
	b.open(url)
	return b.submit(`form[action="/signin/sso"] button`)
}

func claim(expense string, department int, amount float64) sample.Claim {
	return sample.Claim{Expense: expense, Department: department, Amount: amount}
}

// ask makes a call that needs approval, and returns the link to its request.
func (a *agent) ask(c sample.Claim) string {
	a.g.t.Helper()
	refusal := a.wantCallWith(approveExpense, c, "approval_required")
	link := regexp.MustCompile(`"approval_url":"([^"]+)"`).FindStringSubmatch(refusal)
	if link == nil {
		a.g.t.Fatalf("the refusal has no link: %s", refusal)
	}
	return link[1]
}

func wantNoBankDetails(t *testing.T, reply, payee string) {
	t.Helper()
	wantText(t, reply, payee, "bank_account")
	if strings.Contains(reply, sample.BankAccount) || strings.Contains(reply, sample.RoutingNumber) {
		t.Errorf("the reply shows bank details: %s", reply)
	}
}

func TestExpensesExample(t *testing.T) {
	t.Parallel()
	f, b := startFinance(t), openBrowser(t)
	t.Run("within the limit", func(t *testing.T) { testWithinTheLimit(t, f.in(t)) })
	t.Run("approved", func(t *testing.T) { testApproved(t, f.in(t), b.in(t)) })
	t.Run("denied", func(t *testing.T) { testDenied(t, f.in(t), b.in(t)) })
}

func testWithinTheLimit(t *testing.T, f *finance) {
	a, small := f.agentOf(alice), claim("E-1001", 42, 4800)
	wantNoBankDetails(t, a.wantCallWith(approveExpense, small, allowed), "Example Travel")
	wantNoBankDetails(t, a.wantCallWith("listExpenses", nil, allowed), "Example Books")
	a.wantCallWith(approveExpense, claim("E-1004", 7, 300), "rule_denied")
	a.wantCallWith(approveExpense, claim("E-1004", 7, 9000), "rule_denied")
	a.wantCallWith(approveExpense, map[string]any{"expense": "E-1002", "department": 42, "amount": "7200"}, "invalid_arguments")
	a.wantCallWith(approveExpense, claim("E-1002", 42, 5000.01), "approval_required")
	// The limit itself passes the gateway, and the server knows that it is not this expense's amount.
	wantText(t, a.wantCallWith(approveExpense, claim("E-1002", 42, 5000), allowed), `"isError":true`)

	colleague := f.agentOf(bob)
	colleague.wantCallWith(approveExpense, small, "rule_denied")
	colleague.wantCallWith(approveExpense, claim("E-1004", 7, 300), allowed)

	before := f.upstream.Calls()
	outsider := daemontest.NewAgent(t, f.mcpURL(), f.token("expenses", carol, "assistant", model.Medium))
	got := outsider.Request("tools/call", `{"name":"approveExpense","arguments":{"expense":"E-1001","department":42,"amount":4800}}`).Outcome()
	if got != "no_grant" || !slices.Equal(f.upstream.Calls(), before) {
		t.Errorf("a manager outside finance got %s, and the upstream has run %q", got, f.upstream.Calls())
	}
}

func testApproved(t *testing.T, f *finance, b *browser) {
	password := rand.Text()
	b.open(f.cli("user", "invite", "--host", host, "--human", alice))
	b.acceptInvitation(password)
	a, large := f.agentOf(alice), claim("E-1002", 42, 7200)
	link := a.ask(large)

	if status := f.signInAgo(b, link, carol, 0); status != http.StatusNotFound || strings.Contains(b.text(), "7200") {
		t.Errorf("someone outside finance gets HTTP %d:\n%s", status, b.text())
	}

	f.signInAgo(b, link, alice, time.Hour)
	b.wantText(alice, "assistant", approveExpense, "7200", "above this manager's approval limit", "Sign in again")
	b.inspect("approval-stale")
	if b.has(approveButton) {
		t.Error("an old sign-in is offered the Approve button")
	}
	b.proceed("main a.button")
	b.wantText("needs a fresh sign-in")
	b.inspect("approval-step-up")
	b.signIn(alice, password)
	b.inspect("approval-pending")
	b.proceed(approveButton)
	b.wantText("waits for someone else")
	b.inspect("approval-waiting")
	if again := a.ask(large); again != link || b.has(approveButton) {
		t.Errorf("after one approval of two, the request is %s, want %s, and the page is:\n%s", again, link, b.text())
	}

	f.signInAgo(b, f.daemon.GatewayURL+"/approvals", bob, 0)
	b.inspect("approval-list")
	b.proceed(fmt.Sprintf(`a[href=%q]`, strings.TrimPrefix(link, f.daemon.GatewayURL)))
	b.proceed(approveButton)
	b.wantText("Approved.", alice, bob)
	b.inspect("approval-approved")

	a.ask(claim("E-1002", 42, 7201))
	wantNoBankDetails(t, a.wantCallWith(approveExpense, large, allowed), "Example Instruments")
	if a.ask(large) == link {
		t.Error("a used approval is offered again")
	}
	ran := slices.DeleteFunc(f.audit(), func(r audit.Record) bool {
		return r.Event != audit.Call || r.Decision != audit.Allow || r.ApprovalID == ""
	})
	if len(ran) != 1 || !strings.HasSuffix(link, ran[0].ApprovalID) || string(ran[0].Arguments["amount"]) != "7200" {
		t.Errorf("the approved calls on record are %+v, want one of 7200", ran)
	}
}

func testDenied(t *testing.T, f *finance, b *browser) {
	a, large := f.agentOf(alice), claim("E-1003", 42, 9500)
	f.signInAgo(b, a.ask(large), bob, 0)
	b.proceed("[value=deny]")
	b.wantText("Denied.", bob)
	b.inspect("approval-denied")
	a.wantCallWith(approveExpense, large, "approval_denied")

	b.open(a.ask(claim(hostileText, 42, 9500)))
	b.wantText("<img src=x")
	if b.has("main img") || strings.Contains(b.text(), "\u202e") {
		t.Error("the page shows an argument unescaped")
	}
	b.inspect("approval-hostile")
}
