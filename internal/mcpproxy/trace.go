package mcpproxy

import (
	"crypto/rand"
	"encoding/hex"
	"strings"
)

// trace adopts the client's W3C trace context, or begins one. The trace id
// goes into the audit record and to the server.
func (x *exchange) trace(parent string) {
	if !isTraceParent(parent) {
		var ids [24]byte
		_, _ = rand.Read(ids[:]) // never fails
		text := hex.EncodeToString(ids[:])
		parent = "00-" + text[:32] + "-" + text[32:] + "-00"
	}
	x.traceParent, x.call.TraceID = parent, parent[3:35]
}

// isTraceParent checks the form version-traceid-parentid-flags.
func isTraceParent(s string) bool {
	return len(s) == 55 && s[2] == '-' && s[35] == '-' && s[52] == '-' && strings.Count(s, "-") == 3 &&
		strings.Trim(s, "0123456789abcdef-") == "" && strings.Trim(s[3:35], "0") != ""
}
