package connect

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/oauth2"
)

// signInPause is how long a failed sign-in's error is repeated, so that a client's retries do
// not each open a page.
const signInPause = 10 * time.Second

// person gets tokens by a person's consent, and shares them through a file.
type person struct {
	*gateway
	file stateFile

	failure  error
	failedAt time.Time
}

func newPerson(g *gateway) (*person, error) {
	file, err := openStateFile(g.StateDir, g.endpoint)
	if err == nil {
		_, err = file.read()
	}
	return &person{gateway: g, file: file}, err
}

// renew holds the file's lock throughout, so that of several processes one
// refreshes or signs in, and the others find its token.
func (p *person) renew(ctx context.Context, rejected string, maySignIn bool) (*token, error) {
	unlock, err := p.file.lock(ctx, func() { p.logf("waiting for another mcpgate connect, which is signing in to the same URL") })
	if err != nil {
		return nil, err
	}
	defer unlock()
	s, err := p.file.read()
	if err != nil {
		return nil, err
	}
	by, err := p.newProver(s.proofKey())
	if err != nil {
		return nil, err
	}
	if s.Token != nil && s.Token.BoundTo != by.thumbprint {
		s.Token = nil
	}
	if s.Token.fresh(rejected) {
		s.Token.prover = by
		return s.Token, nil
	}
	server, err := p.discover(ctx, by)
	if err != nil {
		return nil, err
	}
	if s.Token != nil && s.Token.Refresh != "" {
		// Not cancelled: losing the new refresh token, once it is issued, would end the session.
		issued, err := server.client(s).TokenSource(by.context(context.WithoutCancel(ctx)), &oauth2.Token{RefreshToken: s.Token.Refresh}).Token()
		if err == nil {
			s.Token = p.newToken(issued, by)
			return s.Token, p.file.write(s)
		}
		err = tokenError(err, s.Token.Refresh)
		if problemCode(err) != "invalid_grant" && problemCode(err) != "invalid_client" {
			return nil, err
		}
		s.Token = nil
		if err := p.file.write(s); err != nil {
			return nil, err
		}
	}
	switch {
	case !maySignIn:
		return nil, errSignedOut
	case time.Since(p.failedAt) < signInPause:
		return nil, p.failure
	}
	if err := p.register(ctx, server, s, by); err != nil {
		return nil, err
	}
	issued, err := p.signIn(ctx, server.client(s), by)
	if err != nil {
		p.failure, p.failedAt = err, time.Now()
		return nil, err
	}
	p.logf("signed in to %s", p.origin())
	s.Token = p.newToken(issued, by)
	return s.Token, p.file.write(s)
}

func (m *serverMetadata) client(s *state) *oauth2.Config {
	return &oauth2.Config{ClientID: s.ClientID, Endpoint: oauth2.Endpoint{AuthURL: m.Authorize, TokenURL: m.Token, AuthStyle: oauth2.AuthStyleInParams}}
}

// registration has no port in its redirect: on loopback any will do (RFC 8252).
const registration = `{"client_name":"mcpgate connect","application_type":"native","redirect_uris":["http://127.0.0.1` + callbackPath + `"],` +
	`"grant_types":["authorization_code","refresh_token"],"response_types":["code"],"token_endpoint_auth_method":"none"}`

// register makes sure that the gateway knows the client.
func (p *person) register(ctx context.Context, server *serverMetadata, s *state, by *prover) error {
	if s.ClientID != "" {
		// If the registration has expired, the sign-in page would tell the person, and not
		// us. So send an empty code: the token endpoint checks the client before the code.
		if _, err := server.client(s).Exchange(by.context(ctx), ""); err == nil || problemCode(tokenError(err)) != "invalid_client" {
			return nil
		}
	}
	var client struct {
		ID string `json:"client_id"`
	}
	if err := by.fetch(ctx, http.MethodPost, server.Register, []byte(registration), &client); err != nil {
		return fmt.Errorf("registering: %w", err)
	}
	if client.ID == "" {
		return errors.New("registering: the answer holds no client_id; check that the URL is a gateway's")
	}
	s.ClientID = client.ID
	return p.file.write(s)
}
