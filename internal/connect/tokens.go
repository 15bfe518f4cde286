package connect

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"
)

// token is an access token, as it is kept on disk.
type token struct {
	Access  string `json:"access_token"`
	Type    string `json:"token_type"`
	Refresh string `json:"refresh_token,omitzero"`
	// BoundTo is the thumbprint of the key or the certificate.
	BoundTo string    `json:"bound_to"`
	RenewAt time.Time `json:"renew_at"`
	Expires time.Time `json:"expires_at"`

	prover *prover
}

func (g *gateway) newToken(issued *oauth2.Token, p *prover) *token {
	// The wall clock, since the monotonic one stops while a laptop sleeps.
	t := &token{Access: issued.AccessToken, Type: issued.Type(), Refresh: issued.RefreshToken, BoundTo: p.thumbprint, Expires: issued.Expiry.UTC(), prover: p}
	if issued.Expiry.IsZero() {
		t.Expires = time.Now().UTC().Add(time.Hour)
	}
	t.RenewAt = t.Expires.Add(-min(time.Until(t.Expires)/4, 5*time.Minute))
	claims := jwt.MapClaims{}
	if _, _, err := jwt.NewParser().ParseUnverified(t.Access, claims); err == nil && claims["cnf"] == nil && p.key == nil {
		g.logf("warning: the gateway did not see the certificate, so the token is not bound to it; it needs --tls-client-certs or --client-cert-header")
	}
	return t
}

// fresh reports whether a token can be used as it is. It may be nil.
func (t *token) fresh(rejected string) bool {
	return t != nil && t.Access != rejected && time.Now().Before(t.RenewAt)
}

// errSignedOut means that only a person at a browser can help.
var errSignedOut = errors.New("the session has ended; the next request signs in again")

// tokenSource gets a token other than rejected, which may be "". It opens a
// browser only if maySignIn is set.
type tokenSource interface {
	renew(ctx context.Context, rejected string, maySignIn bool) (*token, error)
}

// tokenCache holds the token. Renewals run one at a time, and outlive the request
// that began them: clients give up sooner than people sign in.
type tokenCache struct {
	from tokenSource
	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup

	mu      sync.Mutex
	current *token
	running *renewal
}

type renewal struct {
	done  chan struct{}
	token *token
	err   error
}

func newTokenCache(ctx context.Context, from tokenSource) *tokenCache {
	c := &tokenCache{from: from}
	c.ctx, c.stop = context.WithCancel(ctx)
	return c
}

func (c *tokenCache) close() {
	c.stop()
	c.work.Wait()
}

func (c *tokenCache) get(ctx context.Context, rejected string, maySignIn bool) (*token, error) {
	for {
		c.mu.Lock()
		old, r := c.current, c.running
		if old.fresh(rejected) {
			c.mu.Unlock()
			return old, nil
		}
		joined := r != nil
		if !joined {
			r = c.begin(rejected, maySignIn)
		}
		c.mu.Unlock()
		select {
		case <-r.done:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		switch {
		case joined && (maySignIn && errors.Is(r.err, errSignedOut) || r.err == nil && r.token.Access == rejected):
			// That was another request's renewal, which could not sign in, or did not
			// know that the token is rejected. Go round and start one.
		case r.err != nil && old != nil && old.Access != rejected && time.Now().Before(old.Expires):
			return old, nil
		default:
			return r.token, r.err
		}
	}
}

// begin is called with the lock held.
func (c *tokenCache) begin(rejected string, maySignIn bool) *renewal {
	r := &renewal{done: make(chan struct{})}
	c.running = r
	c.work.Go(func() {
		defer close(r.done)
		r.token, r.err = c.from.renew(c.ctx, rejected, maySignIn)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.running = nil
		if r.err == nil {
			c.current = r.token
		}
	})
	return r
}
