// Package token signs and verifies access tokens: JWTs in the profile of
// RFC 9068, signed with ES256 by a key that belongs to one host.
package token

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const (
	// MaxLength is the longest token that is looked at.
	MaxLength = 8192
	tokenType = "at+jwt"
	// maxCachedTokens limits the cache of verified tokens.
	maxCachedTokens = 20000
)

// Errors of [Service.Verify]. Their text is safe to show to the client.
var (
	ErrInvalid = errors.New("the token is not valid for this host")
	ErrExpired = errors.New("the token has expired")
)

// Claims is the content of a token. Subject is the human, Actor the agent
// (RFC 8693, section 4.1), and Audience the two URLs of one server.
type Claims struct {
	jwt.RegisteredClaims
	Actor    txntoken.Actor `json:"act"`
	ClientID string         `json:"client_id"`
	Session  string         `json:"sid"`
	Key      possession.Key `json:"cnf,omitzero"`
}

// ActorOf is a session's agent, with those that delegated to it nested inside.
func ActorOf(sess *session.Session) txntoken.Actor {
	var prior *txntoken.Actor
	for _, link := range sess.Chain {
		prior = &txntoken.Actor{Subject: link.Actor, Actor: prior}
	}
	return txntoken.Actor{Subject: sess.Actor(), Actor: prior}
}

// Service is safe for concurrent use.
type Service struct {
	store store.Store
	key   *sealed.Key

	ringMu sync.Mutex
	rings  map[string]*keyRing // by host name
	// generation counts the changes to stored rings.
	generation atomic.Uint64

	// Checking a signature costs as much as proxying a call, so a token that
	// has passed is remembered. What can change is still checked every time.
	mu       sync.RWMutex
	verified map[string]verified
}

type verified struct {
	claims *Claims
	ring   *keyRing
}

// Open returns a service that makes each host's key when it is first needed.
func Open(ctx context.Context, st store.Store, key *sealed.Key) (*Service, error) {
	s := &Service{store: st, key: key, rings: map[string]*keyRing{}, verified: map[string]verified{}}
	return s, st.Follow(ctx, store.Follower{Prefix: store.StatePrefix, Lazy: true, Apply: s.follow})
}

// ResourceURL is where agents reach a server, and the audience of its tokens.
func ResourceURL(host *policy.HostPolicy, server string) string {
	if srv, ok := host.Server(server); ok && srv.Protocol == model.A2A {
		return host.Origin + "/a2a/" + server
	}
	return host.Origin + "/mcp/" + server
}

// Issue signs a token for a session.
func (s *Service) Issue(ctx context.Context, host *policy.HostPolicy, sess *session.Session, expires time.Time) (string, error) {
	return s.Sign(ctx, host, tokenType, Claims{
		RegisteredClaims: jwt.RegisteredClaims{
			Issuer:    host.Origin,
			Subject:   sess.Human,
			Audience:  jwt.ClaimStrings{ResourceURL(host, sess.Server), host.Origin + "/mcp"},
			IssuedAt:  jwt.NewNumericDate(time.Now()),
			ExpiresAt: jwt.NewNumericDate(expires),
			ID:        rand.Text(),
		},
		Actor:    ActorOf(sess),
		ClientID: sess.Actor(),
		Session:  sess.ID,
		Key:      sess.Key,
	})
}

// Sign signs a JWT with a host's key. Its type keeps it from passing for another kind.
func (s *Service) Sign(ctx context.Context, host *policy.HostPolicy, typ string, claims jwt.Claims) (string, error) {
	ring, err := s.signingRing(ctx, host)
	if err != nil {
		return "", err
	}
	t := jwt.NewWithClaims(jwt.SigningMethodES256, claims)
	t.Header["kid"], t.Header["typ"] = ring.keys[0].ID, typ
	return t.SignedString(ring.keys[0].private)
}

// Verify checks that a host issued a token and that it has not expired. It
// says nothing about the session. The claims are shared and must not be changed.
func (s *Service) Verify(ctx context.Context, host *policy.HostPolicy, raw string) (*Claims, error) {
	s.mu.RLock()
	v, ok := s.verified[raw]
	s.mu.RUnlock()
	if !ok || !s.current(v.ring, host) {
		var err error
		v, err = s.verify(ctx, host, raw)
		if errors.Is(err, ErrInvalid) && s.store.Shared() {
			// Another replica may have signed it with a key that it has only just made.
			err = s.store.Sync(ctx)
			if err == nil {
				v, err = s.verify(ctx, host, raw)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	switch {
	case v.claims.Issuer != host.Origin:
		return nil, ErrInvalid
	case !time.Now().Before(v.claims.ExpiresAt.Time):
		return nil, ErrExpired
	}
	return v.claims, nil
}

var parser = jwt.NewParser(
	jwt.WithValidMethods([]string{jwt.SigningMethodES256.Alg()}),
	jwt.WithStrictDecoding(),
	jwt.WithoutClaimsValidation(), // Verify does it, on every use
)

func (s *Service) verify(ctx context.Context, host *policy.HostPolicy, raw string) (verified, error) {
	if len(raw) > MaxLength {
		return verified{}, ErrInvalid
	}
	ring, err := s.ring(ctx, host)
	if err != nil {
		return verified{}, fmt.Errorf("loading the keys of host %s: %w", host.Name, err)
	}
	v := verified{claims: new(Claims), ring: ring}
	_, err = parser.ParseWithClaims(raw, v.claims, func(t *jwt.Token) (any, error) {
		for _, key := range ring.keys {
			if t.Header["kid"] == key.ID && t.Header["typ"] == tokenType {
				return &key.private.PublicKey, nil
			}
		}
		return nil, ErrInvalid
	})
	if err != nil || v.claims.ExpiresAt == nil {
		return verified{}, ErrInvalid
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.verified) >= maxCachedTokens {
		clear(s.verified)
	}
	s.verified[strings.Clone(raw)] = v
	return v, nil
}
