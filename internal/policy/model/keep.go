package model

import (
	"errors"
	"maps"
)

// KeepSecret stands in place of a secret, and keeps the stored one. It lets a
// configuration adopt an object whose secrets cannot be read back.
const KeepSecret Secret = "(keep the stored secret)"

// SecretKeeper is a [SecretHolder] that can take secrets over from its previous value.
type SecretKeeper interface {
	// KeepSecrets replaces each [KeepSecret]. old is nil for a new object.
	KeepSecrets(old Object) Problems
}

// keepSecret replaces [KeepSecret] with the stored secret. It refuses if the object's
// address has changed, since whoever answers there would get the secret.
func keepSecret(secret *Secret, stored Secret, samePlace bool) error {
	switch {
	case *secret != KeepSecret:
		return nil
	case stored == "":
		return errors.New("there is no stored secret to keep: give its value")
	case !samePlace:
		return errors.New("a stored secret is not sent to a new address, or to one whose certificate is checked differently: give its value")
	}
	*secret = stored
	return nil
}

func keepHeaders(ps *Problems, headers, stored map[string]Secret, samePlace bool) map[string]Secret {
	headers = maps.Clone(headers)
	for name, value := range headers {
		ps.Check("headers", keepSecret(&value, stored[name], samePlace))
		headers[name] = value
	}
	return headers
}
