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
		g.say("warning: the gateway did not see the certificate, so the token is not bound to it; it needs --tls-client-certs or --client-cert-header")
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
// browser only if mayAsk is set.
type tokenSource interface {
	renew(ctx context.Context, rejected string, mayAsk bool) (*token, error)
}

// keeper holds the token. Renewals run one at a time, and outlive the request
// that began them: clients give up sooner than people sign in.
type keeper struct {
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

func newKeeper(ctx context.Context, from tokenSource) *keeper {
	k := &keeper{from: from}
	k.ctx, k.stop = context.WithCancel(ctx)
	return k
}

func (k *keeper) close() {
	k.stop()
	k.work.Wait()
}

func (k *keeper) get(ctx context.Context, rejected string, mayAsk bool) (*token, error) {
	for {
		k.mu.Lock()
		old, r := k.current, k.running
		if old.fresh(rejected) {
			k.mu.Unlock()
			return old, nil
		}
		joined := r != nil
		if !joined {
			r = k.begin(rejected, mayAsk)
		}
		k.mu.Unlock()
		select {
		case <-r.done:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		switch {
		case joined && (mayAsk && errors.Is(r.err, errSignedOut) || r.err == nil && r.token.Access == rejected):
			// That renewal tried less than this one must.
		case r.err != nil && old != nil && old.Access != rejected && time.Now().Before(old.Expires):
			return old, nil
		default:
			return r.token, r.err
		}
	}
}

// begin is called with the lock held.
func (k *keeper) begin(rejected string, mayAsk bool) *renewal {
	r := &renewal{done: make(chan struct{})}
	k.running = r
	k.work.Go(func() {
		defer close(r.done)
		r.token, r.err = k.from.renew(k.ctx, rejected, mayAsk)
		k.mu.Lock()
		defer k.mu.Unlock()
		if k.running = nil; r.err == nil {
			k.current = r.token
		}
	})
	return r
}
