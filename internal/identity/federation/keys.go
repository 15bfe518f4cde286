package federation

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	// keysTTL is how long fetched keys are used before they are fetched again.
	keysTTL = 5 * time.Minute
	// refetchInterval limits how often an unknown key id causes a fetch.
	refetchInterval = 10 * time.Second
	// maxKeysAge is how long cached keys are used while their issuer cannot be reached.
	maxKeysAge   = time.Hour
	maxKeysBytes = 1 << 20
	// useX509SVID is the use of a SPIFFE bundle's keys that sign certificates.
	useX509SVID = "x509-svid"
)

// keySet is one issuer's keys.
type keySet struct {
	mu             sync.Mutex
	createRevision uint64
	keys           []jose.JSONWebKey
	fetched, tried time.Time
}

// keys returns those of an issuer's keys that are wanted.
func (v *Verifier) keys(ctx context.Context, issuer Issuer, wanted func(jose.JSONWebKey) bool) ([]jose.JSONWebKey, error) {
	declared := issuer.Object
	pick := func(all []jose.JSONWebKey) []jose.JSONWebKey {
		return slices.DeleteFunc(slices.Clone(all), func(k jose.JSONWebKey) bool { return !wanted(k) })
	}
	if declared.JWKS != "" || declared.IsSPIFFE() && declared.JWKSURL == "" {
		return pick(model.ParseKeySet([]byte(declared.JWKS))), nil
	}
	cached, _ := v.keySets.LoadOrStore(declared.Ref(), new(keySet))
	set := cached.(*keySet)
	set.mu.Lock()
	defer set.mu.Unlock()
	if set.createRevision != issuer.CreateRevision {
		set.createRevision, set.keys, set.fetched, set.tried = issuer.CreateRevision, nil, time.Time{}, time.Time{}
	}
	if (time.Since(set.fetched) > keysTTL || len(pick(set.keys)) == 0) && time.Since(set.tried) > refetchInterval {
		// Not cancelled with the request: hanging up must not keep a withdrawn key alive.
		keys, err := v.Fetch(context.WithoutCancel(ctx), declared)
		set.tried = time.Now()
		if err == nil {
			set.keys, set.fetched = keys, set.tried
		} else {
			v.Log.Warn("cannot read a trusted issuer's keys", "host", declared.Host, "trusted_issuer", declared.Name, "error", err)
		}
	}
	if time.Since(set.fetched) > maxKeysAge {
		return nil, ErrUnreachable
	}
	return pick(set.keys), nil
}

// Fetch asks an issuer for its keys.
func (v *Verifier) Fetch(ctx context.Context, issuer *model.TrustedIssuer) ([]jose.JSONWebKey, error) {
	address := issuer.JWKSURL
	if address == "" {
		base := strings.TrimSuffix(issuer.Issuer, "/")
		data, err := upstream.Get(ctx, v.Outbound, base+"/.well-known/openid-configuration", maxKeysBytes)
		if status, ok := errors.AsType[*upstream.StatusError](err); ok {
			return nil, fmt.Errorf("its OpenID configuration answered HTTP %d; set jwks_url or jwks", status.Status)
		} else if err != nil {
			return nil, err
		}
		var config struct {
			Issuer string `json:"issuer"`
			Keys   string `json:"jwks_uri"`
		}
		if json.Unmarshal(data, &config) != nil || strings.TrimSuffix(config.Issuer, "/") != base || model.CheckSecureURL(config.Keys) != nil {
			return nil, errors.New("its OpenID configuration names another issuer, or no https jwks_uri")
		}
		address = config.Keys
	}
	data, err := upstream.Get(ctx, v.Outbound, address, maxKeysBytes)
	if status, ok := errors.AsType[*upstream.StatusError](err); ok {
		return nil, fmt.Errorf("its key set answered HTTP %d", status.Status)
	}
	keys := model.ParseKeySet(data)
	if err == nil && !jsontext.Value(data).IsValid() {
		err = errors.New("its key set is not JSON")
	}
	return keys, err
}

func (v *Verifier) signingKeys(ctx context.Context, issuer Issuer, t *jwt.Token) (set jwt.VerificationKeySet, err error) {
	keys, err := v.keys(ctx, issuer, func(k jose.JSONWebKey) bool {
		return k.Use != useX509SVID && (t.Header["kid"] == nil || k.KeyID == "" || t.Header["kid"] == k.KeyID) && (k.Algorithm == "" || k.Algorithm == t.Method.Alg())
	})
	for _, key := range keys {
		set.Keys = append(set.Keys, key.Key)
	}
	return set, err
}

func (v *Verifier) authorities(ctx context.Context, issuer Issuer) ([]*x509.Certificate, error) {
	if text := issuer.Object.CACertificates; text != "" {
		return model.ParseCertificates(text)
	}
	keys, err := v.keys(ctx, issuer, func(k jose.JSONWebKey) bool { return k.Use == useX509SVID })
	var certs []*x509.Certificate
	for _, key := range keys {
		certs = append(certs, key.Certificates...)
	}
	return certs, err
}
