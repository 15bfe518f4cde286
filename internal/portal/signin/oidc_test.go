package signin_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestWhomAProviderVouchesFor(t *testing.T) {
	p := daemontest.StartPortal(t)
	const alice = "alice@example.com"
	type claims = daemontest.Claims
	verified := func(name string, value any) claims {
		return claims{"email": alice, "email_verified": true, name: value}
	}
	for i, c := range []struct {
		trustEmail      bool
		token, userinfo claims
		want            string
	}{
		{false, daemontest.Verified("Alice@Example.com"), nil, "verified"},
		{false, verified("email_verified", "true"), nil, "verified"},
		{false, claims{"email": alice, "xms_edov": true}, nil, "verified"},
		{false, nil, daemontest.Verified(alice), "verified"},
		{false, claims{"email": alice}, daemontest.Verified("ALICE@example.com"), "verified"},
		{true, claims{"email": alice}, nil, "verified"},
		{false, claims{"email": alice}, nil, "email_unverified"},
		{true, verified("email_verified", false), nil, "email_unverified"},
		{true, verified("email_verified", "false"), nil, "email_unverified"},
		{false, verified("xms_edov", false), nil, "email_unverified"},
		{true, claims{"email": alice}, claims{"email": "ALICE@example.com", "email_verified": false}, "email_unverified"},
		{false, claims{"email": alice}, claims{"email": "bob@example.com", "email_verified": true, "xms_edov": true}, "email_unverified"},
		{false, claims{"email_verified": true}, claims{"email": alice, "email_verified": false}, "email_unverified"},
		{false, verified("email", []string{alice}), nil, "email_missing"},
		{false, daemontest.Verified("alice@other.example"), nil, "domain_not_allowed"},
		{false, daemontest.Verified("alice@sub.example.com"), nil, "domain_not_allowed"},
		{false, claims{"email": alice, "email_verified": true, "_claim_names": claims{"groups": "s"}, "_claim_sources": claims{"s": claims{"endpoint": p.IdP.Issuer}}}, nil, "too_many_groups"},
		{false, verified("name", "Alice"), claims{"sub": "another"}, "provider_failed"},
		{false, verified("nonce", "another"), nil, "provider_failed"},
		{false, verified("aud", "another"), nil, "provider_failed"},
		{false, verified("azp", "another"), nil, "provider_failed"},
		{false, verified("iss", "https://other.example"), nil, "provider_failed"},
		{false, verified("exp", 1000), nil, "provider_failed"},
	} {
		declared := p.IdP.Declaration("acme", "corp")
		declared.TrustEmail, declared.AllowedDomains = c.trustEmail, []string{"example.com"}
		p.Put(declared)
		p.IdP.SignInAs(c.token, c.userinfo)
		b := daemontest.NewBrowser(t)
		p.ToProvider(b)
		if records := p.Audit("event=signin"); len(records) != i+1 || string(records[i].Reason) != c.want || p.SignedIn(b) != (c.want == "verified") {
			t.Errorf("%+v: recorded %+v", c, records[len(records)-1])
		}
	}
}

func TestOnlyTheBrowserThatLeftCanComeBack(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.Put(p.IdP.Declaration("acme", "second"))
	p.IdP.SignInAs(daemontest.Verified("alice@example.com"))
	b, other := daemontest.NewBrowser(t), daemontest.NewBrowser(t)
	leave := func() string { return b.Stepping().Get(p.ToProvider(b.Stepping()).Location()).Location() }
	b.Get(strings.Replace(leave(), "/corp/", "/second/", 1)).Want(http.StatusBadRequest, "expired")
	callback := leave()
	p.ToProvider(other.Stepping())
	other.Get(callback).Want(http.StatusBadRequest, "another browser")
	b.Get(callback).Want(http.StatusOK, "alice@example.com")
	b.Get(callback).Want(http.StatusBadRequest)
}

func TestTeamsFollowTheLatestSignIn(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.SetGrant("alice", model.Grant{MaxTrust: model.High, AllowTools: []string{"get_*"}})
	p.Put(&model.Team{Host: "acme", Name: "dev", IDPGroups: []string{"devs"}}, user("alice", password),
		&model.Grant{Host: "acme", Server: "tracker", Name: "dev", Team: "dev", MaxTrust: model.High})
	c, byPassword := p.Client(), daemontest.NewBrowser(t)
	attempt(p, byPassword, "alice", password)
	groupless := c.Connect(byPassword, "high")
	p.WantCall(groupless, "create_issue", "tool_not_granted")

	older := p.SignIn("alice", "devs")
	tokens := c.Connect(older, "high")
	p.WantCall(tokens, "create_issue", daemontest.Allowed)
	p.WantCall(groupless, "create_issue", "session_revoked")

	waiting := p.Client()
	code := waiting.Ask(older).Allow("high")
	p.SignIn("alice", "DEVS")
	for _, held := range []daemontest.Tokens{tokens, waiting.Redeem(code).Tokens(), p.Client().Connect(older, "high")} {
		p.WantCall(held, "create_issue", "tool_not_granted")
	}

	declared := p.IdP.Declaration("acme", "corp")
	declared.GroupsClaim = "realm_access.roles"
	p.Put(declared)
	p.IdP.SignInAs(daemontest.Verified("alice@example.com"), daemontest.Claims{"realm_access": daemontest.Claims{"roles": []string{"devs"}}})
	p.ToProvider(older)
	p.WantCall(c.Connect(older, "high"), "create_issue", daemontest.Allowed)
}

func TestSessionsEndForGoodWithWhatVouchedForThem(t *testing.T) {
	p := daemontest.StartPortal(t)
	for _, change := range []func(*model.IdentityProvider){
		func(d *model.IdentityProvider) { d.Disabled = true; p.Put(d) },
		func(d *model.IdentityProvider) { d.GroupsClaim = "roles"; p.Put(d) },
		func(d *model.IdentityProvider) { d.AllowedDomains = []string{"other.example"}; p.Put(d) },
		func(d *model.IdentityProvider) { p.Delete(d.Ref()) },
		func(*model.IdentityProvider) {
			p.Put(&model.User{Host: "acme", Email: "alice@example.com", Disabled: true})
		},
	} {
		b := p.SignIn("alice")
		tokens := p.Client().Connect(b, "low")
		p.Put(p.IdP.Declaration("acme", "corp"))
		p.WantCall(tokens, "get_issue", daemontest.Allowed)
		change(p.IdP.Declaration("acme", "corp"))
		p.WantCall(tokens, "get_issue", "session_revoked")
		if p.SignedIn(b) {
			t.Error("the browser is still signed in")
		}
		p.Put(p.IdP.Declaration("acme", "corp"), user("alice", ""))
		p.WantCall(tokens, "get_issue", "session_revoked")
	}
}
