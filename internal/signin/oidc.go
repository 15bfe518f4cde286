package signin

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/jwtclaims"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/throttle"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/web"
)

// tripLife is how long a person has at the identity provider.
const tripLife = 15 * time.Minute

// trip is a visit to an identity provider. It is stored under the state and
// the browser together, so that only the browser that left can come back.
type trip struct {
	Provider string `json:"provider"`
	Born     uint64 `json:"born"`
	Nonce    string `json:"nonce"`
	Verifier string `json:"verifier"`
	Next     string `json:"next"`
}

func tripKey(r *web.Request, state string) string {
	return r.StateKey("trips/" + store.Digest(state+" "+r.Browser()))
}

// CallbackURL is the redirect URI to register at an identity provider. Each has
// its own, so that one provider's answer cannot be taken for another's.
func CallbackURL(host *policy.HostPolicy, provider string) string {
	return host.Origin + "/signin/" + provider + "/callback"
}

// discover reads a provider's configuration. Issuers are compared exactly,
// but whether one ends in a slash is easily got wrong, so either is accepted.
func (s *Service) discover(ctx context.Context, declared *policy.IdentityProvider) (*oidc.Provider, error) {
	ctx = oidc.ClientContext(ctx, s.outbound)
	provider, err := oidc.NewProvider(ctx, declared.Issuer)
	if mismatch, ok := errors.AsType[*oidc.IssuerMismatchError](err); ok && (mismatch.Discovered == declared.Issuer+"/" || mismatch.Discovered+"/" == declared.Issuer) {
		return oidc.NewProvider(ctx, mismatch.Discovered)
	}
	return provider, err
}

// CheckProvider reports whether an identity provider can be reached.
func (s *Service) CheckProvider(ctx context.Context, declared *policy.IdentityProvider) error {
	_, err := s.discover(ctx, declared)
	return err
}

func oauthConfig(r *web.Request, declared *policy.IdentityProvider, provider *oidc.Provider) *oauth2.Config {
	scopes := []string{oidc.ScopeOpenID, "email", "profile"}
	for _, scope := range declared.Scopes {
		if !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return &oauth2.Config{
		ClientID: declared.ClientID, ClientSecret: string(declared.ClientSecret), Endpoint: provider.Endpoint(),
		RedirectURL: CallbackURL(r.Tenant, declared.Name), Scopes: scopes,
	}
}

func displayName(p *policy.IdentityProvider) string { return cmp.Or(p.DisplayName, p.Name) }

// providerFailed logs a cause, and tells the person only that there is one.
func providerFailed(r *web.Request, declared *policy.IdentityProvider, next string, cause error) error {
	r.LogError(fmt.Errorf("identity provider %s: %s", declared.Name, web.Text(300, cause.Error())))
	return &web.Problem{Status: http.StatusBadGateway, Title: "Could not sign you in", Back: signInURL(next),
		Message: displayName(declared) + " could not be reached, or its answer could not be verified. Try again. If it keeps happening, an administrator can find the cause in the gateway's log."}
}

func (s *Service) toProvider(r *web.Request) error {
	declared, next := r.Tenant.Provider(r.PathValue("provider")), web.LocalPath(r.PostForm.Get("next"))
	if declared.Object == nil || declared.Object.Disabled {
		return r.Redirect(signInURL(next))
	}
	if err := throttle.Take(r.Context(), s.site.Store, r.PerNetwork("provider trips", throttle.Limit{Count: 300, Window: tripLife})); err != nil {
		return err
	}
	provider, err := s.discover(r.Context(), declared.Object)
	if err != nil {
		return providerFailed(r, declared.Object, next, err)
	}
	state := rand.Text()
	t := trip{Provider: declared.Object.Name, Born: declared.Born, Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier(), Next: next}
	if err := s.site.Key.Save(r.Context(), s.site.Store, tripKey(r, state), t, time.Now().Add(tripLife)); err != nil {
		return err
	}
	options := []oauth2.AuthCodeOption{oidc.Nonce(t.Nonce), oauth2.S256ChallengeOption(t.Verifier)}
	if r.PostForm.Has("again") {
		// The browser could strip these, so only the auth_time that comes back counts.
		options = append(options, oauth2.SetAuthURLParam("prompt", "login"), oauth2.SetAuthURLParam("max_age", "0"))
	}
	return r.Redirect(oauthConfig(r, declared.Object, provider).AuthCodeURL(state, options...))
}

func (s *Service) fromProvider(r *web.Request) error {
	const method = "signin.oidc"
	var t trip
	query := r.URL.Query()
	err := s.site.Key.Take(r.Context(), s.site.Store, tripKey(r, query.Get("state")), &t)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	declared := r.Tenant.Provider(r.PathValue("provider"))
	if err != nil || declared.Object == nil || t.Provider != declared.Object.Name || t.Born != declared.Born {
		return &web.Problem{Status: http.StatusBadRequest, Title: "This sign-in has expired",
			Message: "It took too long, was finished already, or began in another browser. Start again from your agent."}
	}
	refuse := func(email string, reason policy.Reason, message string) error {
		return cmp.Or[error](record(r, method, t.Provider, email, reason),
			&web.Problem{Status: http.StatusForbidden, Title: "Could not sign you in", Message: message, Back: signInURL(t.Next)})
	}
	if query.Has("error") {
		return refuse("", "provider_refused", fmt.Sprintf("%s did not sign you in (%s). Try again, or ask an administrator to give you this application there.",
			displayName(declared.Object), web.Text(64, query.Get("error"))))
	}
	claims, err := s.fetchClaims(r, declared.Object, &t, query.Get("code"))
	if err != nil {
		return cmp.Or(record(r, method, t.Provider, "", "provider_failed"), providerFailed(r, declared.Object, t.Next, err))
	}
	person, refusal := readPerson(declared, claims)
	if refusal == nil && !r.Tenant.Recognises(&person) {
		refusal = &unvouched{"user_disabled", "Your account is disabled. Ask an administrator."}
	}
	if refusal != nil {
		return refuse(person.Email, refusal.reason, refusal.message)
	}
	if err := s.updateGroups(r, person); err != nil {
		return err
	}
	return s.finish(r, method, person, claims.provedAt(s.site.Now()), t.Next)
}

// fetchClaims redeems a code and returns the verified claims about the person.
func (s *Service) fetchClaims(r *web.Request, declared *policy.IdentityProvider, t *trip, code string) (claims, error) {
	ctx := oidc.ClientContext(r.Context(), s.outbound)
	provider, err := s.discover(ctx, declared)
	if err != nil {
		return nil, err
	}
	token, err := oauthConfig(r, declared, provider).Exchange(ctx, code, oauth2.VerifierOption(t.Verifier))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// Not its description, which some providers fill with the client's secret.
		return nil, fmt.Errorf("its token endpoint answered HTTP %d %q: check client_id and client_secret_wo", refused.Response.StatusCode, refused.ErrorCode)
	} else if err != nil {
		return nil, err
	}
	raw, _ := token.Extra("id_token").(string)
	id, err := provider.VerifierContext(ctx, &oidc.Config{ClientID: declared.ClientID}).Verify(ctx, raw)
	if err != nil {
		return nil, err
	}
	var signed claims
	if err := id.Claims(&signed); err != nil {
		return nil, err
	}
	if party, ok := signed["azp"]; id.Nonce != t.Nonce || ok && party != declared.ClientID {
		return nil, errors.New("the ID token is for another sign-in or another client")
	}
	if signed.email() != "" && signed["email_verified"] != nil && jwtclaims.At(signed, declared.GroupsClaim) != nil || provider.UserInfoEndpoint() == "" {
		return signed, nil
	}
	// Some providers keep their ID tokens thin, and tell the rest only here.
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(token))
	if err != nil {
		// Going on with fewer groups could lift a team's deny.
		return nil, fmt.Errorf("its userinfo endpoint failed: %.40s", err.Error())
	}
	var more claims
	if info.Subject != id.Subject || info.Claims(&more) != nil {
		return nil, errors.New("its userinfo endpoint describes another person") // OpenID Connect Core, 5.3.2
	}
	return signed.with(more), nil
}
