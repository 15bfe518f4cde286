package model

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// MinKeyLength is that of the shortest API key. A key is stored under a fast
// hash, so it must be too long to guess.
const MinKeyLength = 32

// APIKey is a credential for the admin API. It can do what role bindings give it.
type APIKey struct {
	Name      string `json:"name"`
	ExpiresAt string `json:"expires_at"`
	Disabled  bool   `json:"disabled,omitzero"`
	// Secret is write-only, and only its hash is kept. With none, the daemon
	// makes one when it is asked to.
	Secret        Secret `json:"secret,omitzero"`
	SecretVersion *int64 `json:"secret_version,omitzero"`
	// HasSecret is read-only: whether the last write had a Secret.
	HasSecret bool `json:"has_secret,omitzero"`
}

// KindAPIKey describes [APIKey].
var KindAPIKey = newKind(Kind{Name: "api_key", Segment: "api-keys", Param: "api_key"},
	field("name", PartOfID, func(k *APIKey) *string { return &k.Name }),
	restriction("expires_at", postponed, func(k *APIKey) *string { return &k.ExpiresAt }),
	restriction("disabled", turnedOff, func(k *APIKey) *bool { return &k.Disabled }),
	field("secret", Credential, func(k *APIKey) *Secret { return &k.Secret }),
	field("secret_version", Credential, func(k *APIKey) **int64 { return &k.SecretVersion }),
	derived("has_secret", "secret", Credential, func(k *APIKey) *bool { return &k.HasSecret }),
)

// Ref implements [Object].
func (k *APIKey) Ref() Ref { return KindAPIKey.Ref(k.Name) }

// SetDefaults implements [Defaulter].
func (k *APIKey) SetDefaults() { k.HasSecret = k.Secret != "" }

// Redacted implements [SecretHolder].
func (k *APIKey) Redacted() Object {
	public := *k
	public.Secret = ""
	return &public
}

// KeepSecrets implements [SecretKeeper]. The secret's hash is stored separately, as a [User]'s is.
func (k *APIKey) KeepSecrets(old Object) (ps Problems) {
	if k.Secret == KeepSecret {
		if was, _ := old.(*APIKey); was == nil || !was.HasSecret {
			ps.Check("secret", keepSecret(&k.Secret, "", true))
		}
		k.Secret = ""
	}
	return ps
}

// Validate implements [Object].
func (k *APIKey) Validate() (ps Problems) {
	ps.Check("name", CheckName(k.Name))
	ps.Check("expires_at", checkTime(k.ExpiresAt))
	ps.Check("secret", optional(k.Secret, checkRandomSecret))
	if LooksLikeJWT(string(k.Secret)) {
		ps.Check("secret", errors.New("that is a JWT, and an agent's token is never an admin credential: use `openssl rand -hex 32`"))
	}
	return ps
}

// LooksLikeJWT tells a CI job's token, which a client must trade, from the secret of an API key.
func LooksLikeJWT(credential string) bool {
	return strings.HasPrefix(credential, "eyJ") && strings.Count(credential, ".") == 2
}

// Usable reports whether the key is accepted at a time.
func (k *APIKey) Usable(now time.Time) bool {
	expires, err := ParseTime(k.ExpiresAt)
	return err == nil && !k.Disabled && now.Before(expires)
}

// checkRandomSecret checks a secret that a program presents in a header.
func checkRandomSecret(s Secret) error {
	if s != KeepSecret && (len(s) < MinKeyLength || len(s) > MaxTextLength || strings.ContainsFunc(string(s), func(r rune) bool { return r <= ' ' || r > '~' })) {
		return fmt.Errorf("use %d to %d random ASCII characters with no space, as from `openssl rand -hex 32`", MinKeyLength, MaxTextLength)
	}
	return nil
}
