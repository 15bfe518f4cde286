package upstream

import (
	"bytes"
	"maps"
	"slices"
	"strings"
)

// minSecretLength keeps a header value such as "true" from being taken for a secret.
const minSecretLength = 8

// Redact blanks the server's credential, with or without its scheme, in a text
// that the server wrote. Errors often quote the request that caused them.
func (t Target) Redact(text []byte) []byte {
	for _, value := range append(slices.Collect(maps.Values(t.Headers)), t.Bearer) {
		whole := strings.TrimSpace(string(value))
		for _, secret := range [...]string{whole, whole[strings.LastIndexByte(whole, ' ')+1:]} {
			if len(secret) >= minSecretLength {
				text = bytes.ReplaceAll(text, []byte(secret), []byte("[redacted]"))
			}
		}
	}
	return text
}

// redactedError is safe to log. net/http quotes the replies that it cannot parse.
type redactedError struct {
	text  string
	cause error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.cause }
