package signin_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/signin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// startTeams starts a gate at which everyone reads, and writing takes one of these groups or being bob.
func startTeams(t *testing.T, groups ...string) *daemontest.Portal {
	p := daemontest.StartPortal(t)
	declareTeam(p, groups...)
	return p
}

func declareTeam(p *daemontest.Portal, groups ...string) {
	for _, person := range []string{"alice", "bob"} {
		p.SetGrant(person, model.Grant{AllowTools: []string{"get_*"}})
	}
	p.Put(&model.Team{Host: "acme", Name: "dev", IDPGroups: groups, Members: []string{"bob@example.com"}},
		&model.Grant{Host: "acme", Server: "tracker", Name: "dev", Team: "dev", MaxTrust: model.High})
}

func begin(p *daemontest.Portal, b *daemontest.Browser, provider string, pairs ...string) *daemontest.Page {
	form := b.Get(p.GatewayURL + "/signin").Form("csrf")
	form.Action = p.GatewayURL + "/signin/" + provider
	return b.Send(form, pairs...)
}

func lastReason(p *daemontest.Portal) policy.Reason {
	records := p.Audit("event=signin")
	return records[len(records)-1].Reason
}

func TestEachTypeTakesOnlyItsOwnAttributes(t *testing.T) {
	const tenant = "0A1b2c3d-0000-4000-8000-000000000001"
	type idp = model.IdentityProvider
	domains := []string{"example.com"}
	for _, c := range []struct {
		declared idp
		faulty   string
	}{
		{idp{}, "issuer client_id"},
		{idp{Type: model.Google, ClientID: "c"}, ""},
		{idp{Type: model.Google, ClientID: "c", Issuer: "https://example.com", TrustEmail: true, AllowedDomains: domains}, "issuer trust_email"},
		{idp{Type: model.Microsoft, ClientID: "c", TenantID: tenant}, ""},
		{idp{Type: model.Microsoft, ClientID: "c", TenantID: "common"}, "tenant_id"},
		{idp{Type: model.Microsoft, ClientID: "c", TenantID: "9188040d-6c67-4c5b-b112-36a304b66dad"}, "tenant_id"},
		{idp{Type: model.GitHub, ClientID: "c", AllowedDomains: []string{"example.com"}, BaseURL: "http://example.com", Organizations: []string{"acme/dev"}}, "base_url organizations"},
		{idp{Type: model.SAML}, "allowed_domains metadata_url"},
		{idp{Type: model.SAML, AllowedDomains: domains, MetadataXML: "<html/>", GroupsClaim: "roles"}, "metadata_xml groups_claim"},
		{idp{Type: model.EmailCode, SMTPURL: "smtp://u:p@example.com:25", FromAddress: "a@example.com\r\nBcc: b@example.com"}, "smtp_url from_address"},
		{idp{Type: model.EmailCode, SMTPURL: "smtps://example.com:465", FromAddress: "a@example.com", SMTPPassword: "p"}, "smtp_password"},
		{idp{Type: model.Passkey}, ""},
		{idp{Type: model.Passkey, ExclusiveDomains: domains}, "exclusive_domains"},
	} {
		c.declared.Host, c.declared.Name = "acme", "p"
		c.declared.SetDefaults()
		var fields []string
		for _, problem := range c.declared.Validate() {
			fields = append(fields, problem.Field)
		}
		if got := strings.Join(fields, " "); got != c.faulty {
			t.Errorf("%+v: got faults in %q, want %q", c.declared, got, c.faulty)
		}
	}
	microsoft := &idp{Type: model.Microsoft, TenantID: tenant, ClientSecret: "s"}
	if got := microsoft.Location(); got != "https://login.microsoftonline.com/"+strings.ToLower(tenant)+"/v2.0" {
		t.Errorf("the issuer is %s", got)
	}
	for _, moved := range [][2]*idp{
		{microsoft, {Type: model.Google, ClientSecret: model.KeepSecret}},
		{{Type: model.GitHub, ClientSecret: "s"}, {Type: model.GitHub, BaseURL: "https://example.com", ClientSecret: model.KeepSecret}},
		{{Type: model.EmailCode, SMTPURL: "smtp://example.com:25", SMTPPassword: "s"}, {Type: model.EmailCode, SMTPURL: "smtp://mail.example.com:25", SMTPPassword: model.KeepSecret}},
	} {
		if len(moved[1].KeepSecrets(moved[0])) == 0 {
			t.Errorf("a secret followed %s to %s", moved[0].Location(), moved[1].Location())
		}
	}
}

func TestExclusiveDomains(t *testing.T) {
	p, box := daemontest.StartPortal(t), signin.StartMailbox(t, nil, false)
	p.Put(box.Declaration("example.com", "other.example"), p.IdP.Declaration("acme", "second"), user("bob", ""))
	byCode := daemontest.NewBrowser(t)
	begin(p, byCode, "mail", "email", "bob@example.com").Submit("code", codeFor(t, box, "bob@example.com"))
	weak, strong := p.Client().Connect(byCode, "low"), p.Client().Connect(p.SignIn("alice"), "low")
	p.WantCall(weak, "get_issue", daemontest.Allowed)
	waiting := begin(p, daemontest.NewBrowser(t), "mail", "email", "alice@example.com")

	corp := p.IdP.Declaration("acme", "corp")
	corp.ExclusiveDomains = []string{"Example.com"}
	p.Put(corp)
	p.WantCall(weak, "get_issue", "session_revoked")
	p.WantCall(strong, "get_issue", daemontest.Allowed)

	b := daemontest.NewBrowser(t)
	pages := []*daemontest.Page{byCode.Get(p.GatewayURL + "/invitation?code=x&email=bob@example.com"),
		waiting.Submit("code", codeFor(t, box, "alice@example.com")), begin(p, b, "second")}
	for _, person := range []string{"bob", "nobody"} {
		pages = append(pages, attempt(p, b, person, password), begin(p, b, "mail", "email", person+"@example.com"))
	}
	for _, page := range pages {
		if page.Want(http.StatusForbidden, "People at example.com must sign in with corp.").Text() != pages[0].Text() || len(page.All("form")) != 1 {
			t.Errorf("%s shows %s", page.URL.Path, page.Text())
		}
	}
	if p.SignedIn(b) || p.SignedIn(byCode) {
		t.Error("someone is signed in another way")
	}
	begin(p, b, "mail", "email", "carol@other.example").Submit("code", codeFor(t, box, "carol@other.example")).Want(http.StatusOK, "carol@other.example")

	corp.Disabled = true
	p.Put(corp)
	begin(p, byCode, "mail", "email", "bob@example.com").Want(http.StatusForbidden, "turned off")
	p.Delete(corp.Ref())
	p.WantCall(weak, "get_issue", "session_revoked")
}

func TestWarningsOfWaysAroundGroups(t *testing.T) {
	p, box := startTeams(t, "devs"), signin.StartMailbox(t, nil, false)
	corp := p.IdP.Declaration("acme", "corp")
	want := func(obj model.Object, field string) {
		t.Helper()
		var fields []string
		for _, warning := range p.Put(obj) {
			fields = append(fields, warning.Field)
		}
		if got := strings.Join(fields, " "); got != field {
			t.Errorf("%s: got warnings on %q, want %q", obj.Ref(), got, field)
		}
	}
	want(box.Declaration("example.com"), "allowed_domains")
	corp.ExclusiveDomains = []string{"example.com"}
	want(corp, "")
	want(box.Declaration("example.com"), "")
	corp.AllowedDomains = []string{"other.example"}
	want(corp, "exclusive_domains")
	want(&model.IdentityProvider{Host: "acme", Name: "keys", Type: model.Passkey}, "type")
	hub := &model.IdentityProvider{Host: "acme", Name: "hub", Type: model.GitHub, ClientID: "gate", BaseURL: p.GatewayURL, AllowedDomains: []string{"example.com"}}
	want(hub, "organizations")
	hub.Organizations = []string{"acme"}
	want(hub, "")
}
