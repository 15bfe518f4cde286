package oauth

import (
	"cmp"
	"crypto/rand"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	codeLife      = 5 * time.Minute
	maxQueryBytes = 8 << 10
)

var challengePattern = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

// Authorization is a valid authorization request.
type Authorization struct {
	Client *Client
	// RedirectURI is one that the client registered.
	RedirectURI string
	// Server is the one that the client asked for, or "".
	Server string
	// Hint is the URL of a server to preselect, or "".
	Hint string
	// Tools are the only ones that the client asked for, or nil.
	Tools []string

	state, challenge, proofKey string
}

// WithAuthorization wraps a page of the authorization endpoint. It checks the
// request in the query, and passes on only a valid one.
func (s *Server) WithAuthorization(handle func(*web.Request, *Authorization) error) web.Handler {
	return func(r *web.Request) error {
		query := r.URL.Query()
		a, err := s.readClient(r, query)
		if refusal, ok := errors.AsType[*Error](err); ok {
			// The redirect URI is not verified, so the error stays here.
			return unverified(r, refusal)
		} else if err != nil {
			return err
		}
		if refusal := a.readRest(r, query); refusal != nil {
			// Anyone can register any address. Going there with no click from the
			// person would make the host an open redirector (RFC 9700, section 4.11.2).
			if _, local := loopbackTarget(a.RedirectURI); !local {
				return a.offerReturn(r, refusal)
			}
			return a.Refuse(r, refusal.Code, refusal.Description)
		}
		return handle(r, a)
	}
}

func cannotConnect(message string) *web.Problem {
	return &web.Problem{Status: http.StatusBadRequest, Title: "This agent cannot connect", Message: message}
}

// unverified is the page for a client, or a redirect URI, that is not known to be good.
func unverified(r *web.Request, refusal *Error) error {
	problem := cannotConnect(web.Sentence(refusal))
	if refusal.Status == http.StatusServiceUnavailable {
		problem.Status, problem.Back = refusal.Status, r.URL.RequestURI()
		problem.Message = "The agent's identity cannot be checked just now: " + refusal.Description + ". Try again in a few minutes."
	} else if !refusal.hasAdvice {
		problem.Message += " Report this to the agent's maker."
	}
	return problem
}

// offerReturn shows an error, with a link that takes it to the client.
func (a *Authorization) offerReturn(r *web.Request, refusal *Error) error {
	problem := cannotConnect("The agent's request was refused with " + refusal.Code + ": " + refusal.Description + ". Report this to its maker.")
	u, _ := url.Parse(a.RedirectURI)
	problem.LeaveTo = u.Host
	if u.Scheme != "https" && u.Scheme != "http" {
		problem.LeaveTo = u.Scheme + "://"
	}
	problem.Leave = template.URL(a.location(r, errorParams(refusal.Code, refusal.Description))) //nolint:gosec // checkRedirectURI has passed its scheme
	return problem
}

func (s *Server) readClient(r *web.Request, query url.Values) (*Authorization, error) {
	if len(r.URL.RawQuery) > 2*maxQueryBytes || len(query["client_id"]) > 1 || len(query["redirect_uri"]) > 1 {
		return nil, failure(invalidRequest, "the agent's request is too long, or repeats client_id or redirect_uri").advise("report this to its maker")
	}
	client, err := s.findClient(r, query.Get("client_id"))
	if err != nil {
		return nil, err
	}
	a := &Authorization{Client: client, RedirectURI: query.Get("redirect_uri"), state: query.Get("state")}
	if a.RedirectURI == "" && len(client.RedirectURIs) == 1 {
		a.RedirectURI = client.RedirectURIs[0]
	}
	if !slices.ContainsFunc(client.RedirectURIs, func(uri string) bool { return redirectMatches(uri, a.RedirectURI) }) {
		return nil, failure(invalidRequest, "the redirect_uri is not one that this agent registered, so you were not sent there").advise("remove this server from the agent and add it again")
	}
	return a, nil
}

// readRest ignores scope: the person, not the client, chooses what is given.
func (a *Authorization) readRest(r *web.Request, query url.Values) *Error {
	for _, name := range []string{"response_type", "state", "code_challenge", "code_challenge_method", "authorization_details", "dpop_jkt"} {
		if len(query[name]) > 1 {
			return failure(invalidRequest, "%s is repeated", name)
		}
	}
	a.challenge = strings.TrimSuffix(query.Get("code_challenge"), "=")
	switch {
	case query.Get("response_type") != "code":
		return failure("unsupported_response_type", "response_type must be code")
	case query.Get("code_challenge_method") != "S256" || !challengePattern.MatchString(a.challenge):
		return failure(invalidRequest, "PKCE is required: send a code_challenge, with code_challenge_method S256")
	case len(a.state) > maxQueryBytes/2:
		a.state = ""
		return failure(invalidRequest, "state is limited to %d bytes", maxQueryBytes/2)
	case query.Has("dpop_jkt") && !challengePattern.MatchString(query.Get("dpop_jkt")):
		return failure(invalidRequest, "dpop_jkt must be the SHA-256 thumbprint of a key")
	case query.Get("prompt") == "none":
		return failure("interaction_required", "the person is always asked")
	}
	res, tools, refusal := readTarget(r, query)
	a.Server, a.Hint, a.Tools, a.proofKey = res.server, cmp.Or(query.Get(hintParam), res.hint), tools, query.Get("dpop_jkt")
	return refusal
}

// readResources reads the resource parameters, which may be absent but must agree.
func readResources(r *web.Request, values []string) (all resource, _ *Error) {
	for _, value := range values {
		if value == "" {
			continue
		}
		res, ok := parseResource(r.Tenant, value)
		if !ok || res.server != "" && all.server != "" && res.server != all.server {
			return all, failure(invalidTarget, "resource must be %s/mcp, or one server below it", r.Tenant.Origin)
		}
		all = resource{cmp.Or(res.server, all.server), cmp.Or(res.hint, all.hint)}
	}
	return all, nil
}

// Refuse sends the browser back to the client with an error.
func (a *Authorization) Refuse(r *web.Request, code, description string) error {
	return a.respond(r, errorParams(code, description))
}

func errorParams(code, description string) url.Values {
	return url.Values{"error": {code}, "error_description": {description}}
}

func (a *Authorization) respond(r *web.Request, params url.Values) error {
	return r.Redirect(a.location(r, params))
}

func (a *Authorization) location(r *web.Request, params url.Values) string {
	params.Set("iss", r.Tenant.Origin) // RFC 9207
	if a.state != "" {
		params.Set("state", a.state)
	}
	separator := "?"
	if strings.Contains(a.RedirectURI, "?") {
		separator = "&"
	}
	return a.RedirectURI + separator + strings.ReplaceAll(params.Encode(), "+", "%20")
}

// code is the stored record of an authorization code.
type code struct {
	// Consent is the id of what the person consented to.
	Consent     string `json:"consent"`
	Client      string `json:"client"`
	RedirectURI string `json:"redirect_uri"`
	Challenge   string `json:"challenge"`
	// ProofKey is the thumbprint of the only DPoP key that may redeem it, if any.
	ProofKey string `json:"proof_key,omitzero"`
	Used     bool   `json:"used,omitzero"`
	// Started is the id of the session that the code's one use established.
	Started string    `json:"started,omitzero"`
	Expires time.Time `json:"expires"`
}

func codeKey(r *web.Request, value string) string { return r.StateKey("codes/" + store.Digest(value)) }

// Grant sends the browser back to the client with a code for a session.
func (s *Server) Grant(r *web.Request, a *Authorization, consented *session.Session) error {
	value := rand.Text() + rand.Text()
	c := code{Client: a.Client.ID, RedirectURI: a.RedirectURI, Challenge: a.challenge, ProofKey: a.proofKey, Expires: time.Now().Add(codeLife)}
	var err error
	c.Consent, err = s.Sessions.Propose(r.Context(), s.Site.Registry.Snapshot(), *consented, c.Expires)
	if err != nil {
		return err
	}
	if err := s.Site.Key.Save(r.Context(), s.Site.Store, codeKey(r, value), c, c.Expires); err != nil {
		return err
	}
	return a.respond(r, url.Values{"code": {value}})
}

// PromisesKey reports whether the client has named the key that its tokens will be bound to.
func (a *Authorization) PromisesKey() bool { return a.proofKey != "" }
