package signin_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/xml"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// samlIDP is crewjam's identity provider, with its metadata on loopback.
type samlIDP struct {
	*saml.IdentityProvider
	t        *testing.T
	p        *daemontest.Portal
	declared *model.IdentityProvider
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newSigner() (*rsa.PrivateKey, *x509.Certificate) {
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	return key, must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
}

func startSAML(t *testing.T, p *daemontest.Portal) *samlIDP {
	idp := &samlIDP{IdentityProvider: &saml.IdentityProvider{SignatureMethod: "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"}, t: t, p: p}
	idp.Key, idp.Certificate = newSigner()
	origin := daemontest.Serve(t, http.HandlerFunc(idp.ServeMetadata))
	idp.MetadataURL, idp.SSOURL, idp.ServiceProviderProvider = *must(url.Parse(origin + "/metadata")), *must(url.Parse(origin + "/sso")), idp
	idp.declared = &model.IdentityProvider{Host: "acme", Name: "sso", Type: model.SAML, MetadataURL: origin + "/metadata",
		AllowedDomains: []string{"example.com"}, GroupsAttribute: "eduPersonAffiliation"}
	p.Put(idp.declared)
	return idp
}

// GetServiceProvider reads the gateway's own metadata.
func (idp *samlIDP) GetServiceProvider(_ *http.Request, id string) (*saml.EntityDescriptor, error) {
	if id != idp.p.GatewayURL+"/signin/sso/metadata" {
		idp.t.Fatalf("the entity ID is %s", id)
	}
	sp := new(saml.EntityDescriptor)
	return sp, xml.Unmarshal([]byte(daemontest.NewBrowser(idp.t).Get(id).Want(http.StatusOK).Body), sp)
}

// ask begins a sign-in, and returns the provider's answer about alice before it is signed.
func (idp *samlIDP) ask(b *daemontest.Browser, pairs ...string) *saml.IdpAuthnRequest {
	leaving := begin(idp.p, b.Stepping(), "sso", pairs...).Want(http.StatusSeeOther)
	req := must(saml.NewIdpAuthnRequest(idp.IdentityProvider, httptest.NewRequest(http.MethodGet, leaving.Location(), nil)))
	idp.check(req.Validate())
	idp.check(saml.DefaultAssertionMaker{}.MakeAssertion(req, &saml.Session{CreateTime: time.Now(), NameID: "Alice@example.com", UserEmail: "bob@example.com", Groups: []string{"all", "devs"}}))
	return req
}

func (idp *samlIDP) check(err error) {
	idp.t.Helper()
	if err != nil {
		idp.t.Fatal(err)
	}
}

// post sends an answer as a browser does from another site: with no cookie.
func (idp *samlIDP) post(req *saml.IdpAuthnRequest) *daemontest.Page {
	form := must(req.PostBinding())
	return daemontest.NewBrowser(idp.t).Stepping().With("Sec-Fetch-Site", "cross-site").Send(daemontest.Form{Action: form.URL}, "SAMLResponse", form.SAMLResponse, "RelayState", form.RelayState)
}

func (idp *samlIDP) finish(b *daemontest.Browser, req *saml.IdpAuthnRequest) *daemontest.Page {
	return b.Get(idp.post(req).Want(http.StatusSeeOther).Location())
}

func TestSAML(t *testing.T) {
	p := startTeams(t, "devs")
	idp, b := startSAML(t, p), daemontest.NewBrowser(t)
	idp.finish(b, idp.ask(b)).Want(http.StatusOK, "alice@example.com")
	tokens := p.Client().Connect(b, "high")
	p.WantCall(tokens, "create_issue", daemontest.Allowed)

	req := idp.ask(b)
	req.Assertion.AttributeStatements = nil
	idp.finish(b, req)
	p.WantCall(tokens, "create_issue", "tool_not_granted")

	req = idp.ask(b)
	req.Assertion.Subject.NameID.Value = "alice@other.example"
	idp.finish(b, req).Want(http.StatusForbidden, "cannot sign in here")
	req = idp.ask(b)
	req.Assertion.AttributeStatements[0].Attributes = []saml.Attribute{{Name: "http://schemas.microsoft.com/claims/groups.link", Values: []saml.AttributeValue{{Value: "https://example.com"}}}}
	idp.finish(b, req).Want(http.StatusForbidden, "more groups")

	idp.declared.MetadataURL, idp.declared.MetadataXML, idp.declared.EmailAttribute = "", string(must(xml.Marshal(idp.Metadata()))), "mail"
	p.Put(idp.declared)
	p.WantCall(tokens, "get_issue", "session_revoked")
	idp.finish(b, idp.ask(b)).Want(http.StatusOK, "bob@example.com")
}

func TestBadAssertions(t *testing.T) {
	p := daemontest.StartPortal(t)
	idp, b := startSAML(t, p), daemontest.NewBrowser(t)
	tokens := p.Client().Connect(p.SignIn("bob"), "low")
	unsign := func(el *etree.Element) *etree.Element {
		for _, signature := range el.FindElements(".//Signature") {
			signature.Parent().RemoveChild(signature)
		}
		return el
	}
	type request = *saml.IdpAuthnRequest
	signed := func(req request) *etree.Element {
		idp.check(req.MakeResponse())
		return req.ResponseEl
	}
	confirmation := func(req request) *saml.SubjectConfirmationData {
		return req.Assertion.Subject.SubjectConfirmations[0].SubjectConfirmationData
	}
	for name, c := range map[string]struct {
		spoil func(request)
		cause string
	}{
		"unsigned": {func(req request) { unsign(signed(req)) }, "signature"},
		"wrong key": {func(req request) {
			other := &saml.IdentityProvider{MetadataURL: idp.MetadataURL, SignatureMethod: idp.SignatureMethod}
			other.Key, other.Certificate = newSigner()
			req.IDP = other
		}, "signature"},
		"edited": {func(req request) { signed(req).FindElement(".//NameID").SetText("bob@example.com") }, "signature"},
		"wrapped": {func(req request) {
			response := signed(req)
			response.RemoveChild(response.SelectElement("Signature"))
			genuine := response.SelectElement("Assertion")
			forged := genuine.Copy()
			forged.FindElement(".//NameID").SetText("bob@example.com")
			forged.CreateElement("saml:Advice").AddChild(genuine)
			response.AddChild(forged)
		}, ""},
		"issuer": {func(req request) { req.Assertion.Issuer.Value = "https://other.example" }, "issuer"},
		"sha1": {func(req request) {
			req.IDP = &saml.IdentityProvider{Key: idp.Key, Certificate: idp.Certificate, MetadataURL: idp.MetadataURL, SignatureMethod: "http://www.w3.org/2000/09/xmldsig#rsa-sha1"}
		}, "sha"},
		"audience": {func(req request) { req.Assertion.Conditions.AudienceRestrictions = nil }, "audience"},
		"other audience": {func(req request) {
			req.Assertion.Conditions.AudienceRestrictions[0].Audience.Value = "https://other.example"
		}, "audience"},
		"recipient":       {func(req request) { confirmation(req).Recipient = "https://other.example" }, "recipient"},
		"expired":         {func(req request) { req.Assertion.Conditions.NotOnOrAfter = time.Now().Add(-time.Hour) }, "expired"},
		"another request": {func(req request) { req.RelayState = idp.ask(b).RelayState }, "inresponseto"},
		"unsolicited":     {func(req request) { req.Request.ID, confirmation(req).InResponseTo = "", "" }, "inresponseto"},
	} {
		req, logged := idp.ask(b), len(p.Log.String())
		c.spoil(req)
		page := idp.post(req)
		if log := strings.ToLower(p.Log.String()[logged:]); page.Status != http.StatusBadGateway || !strings.Contains(page.Text(), "could not be verified") || !strings.Contains(log, c.cause) {
			t.Errorf("%s: got %d, and the log has %s", name, page.Status, log)
		}
	}
	req := idp.ask(b)
	req.RelayState = ""
	idp.post(req).Want(http.StatusBadRequest, "must begin at this site")

	// Neither the browser that brought an assertion nor the one that began can finish alone.
	req = idp.ask(b)
	parked := idp.post(req).Want(http.StatusSeeOther)
	idp.post(req).Want(http.StatusBadRequest, "finished already")
	if lastReason(p) != "assertion_replayed" {
		t.Errorf("recorded %s", lastReason(p))
	}
	daemontest.NewBrowser(t).Get(parked.Location()).Want(http.StatusBadRequest, "another browser")
	b.Get(p.GatewayURL + "/signin/sso/callback?state=" + req.RelayState).Want(http.StatusBadRequest)
	if p.SignedIn(b) {
		t.Error("signed in")
	}
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
}

func TestStepUpBySAML(t *testing.T) {
	c := daemontest.StartControlled(t)
	c.RequireApproval("send_message")
	c.Put(&model.ApprovalPolicy{Host: "acme", Name: "fresh", StepUp: true, StepUpMaxAge: "1m"})
	idp, b, agent := startSAML(t, c.Portal()), daemontest.NewBrowser(t), c.Agent(t, "alice")
	next := "/approvals/" + c.Ask(agent, "send_message", "{}")
	signIn := func(ago time.Duration) *daemontest.Page {
		req := idp.ask(b, "again", "1", "next", next)
		if req.Request.ForceAuthn == nil || !*req.Request.ForceAuthn {
			t.Error("ForceAuthn is not set")
		}
		req.Assertion.AuthnStatements[0].AuthnInstant = c.Clock.Now().Add(-ago)
		return idp.finish(b, req)
	}
	signIn(time.Hour).Submit("action", "approve").Want(http.StatusForbidden, "Sign in again")
	signIn(-time.Hour).Submit("action", "approve").Want(http.StatusForbidden, "Sign in again")
	signIn(0).Submit("action", "approve").Want(http.StatusOK, "Approved.")
	c.Want(agent, "send_message", "{}", daemontest.Allowed)
}
