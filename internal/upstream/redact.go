package upstream

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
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
	for _, secret := range t.envSecrets() {
		text = bytes.ReplaceAll(text, []byte(secret), []byte("[redacted]"))
	}
	return text
}

// envSecrets returns the forms in which a program may repeat its variables:
// whole or line by line, as they are or in JSON. The longest come first, since
// one may hold another.
func (t Target) envSecrets() (forms []string) {
	for _, value := range t.Env {
		for _, part := range append(strings.Split(string(value), "\n"), string(value)) {
			part = strings.TrimSpace(part)
			if len(part) >= minSecretLength {
				quoted, _ := jsontext.AppendQuote(nil, part)
				forms = append(forms, part, string(quoted[1:len(quoted)-1]))
			}
		}
	}
	slices.SortFunc(forms, func(a, b string) int { return len(b) - len(a) })
	return slices.Compact(forms)
}

// redactedError is safe to log. net/http quotes the replies that it cannot parse.
type redactedError struct {
	text  string
	cause error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.cause }
