package mcp

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
)

// ReasonHeaderMismatch is the reason of an error from [CheckMirrors].
const ReasonHeaderMismatch = "header_mismatch"

// CheckMirrors checks that the Mcp-Method and Mcp-Name headers repeat the
// body, as revisions from 2026-07-28 on require of every request.
func CheckMirrors(header http.Header, msg *Message) *Error {
	problem := ""
	switch methods, names := header[HeaderMethod], header[HeaderName]; {
	case !msg.IsRequest() && len(methods) == 0:
	case len(methods) != 1 || methods[0] != msg.Method:
		problem = fmt.Sprintf("send one %s header, equal to the method %q", HeaderMethod, msg.Method)
	case nameKeys[msg.Method] != "" && (len(names) != 1 || !mirrors(names[0], msg.Name)):
		problem = fmt.Sprintf("send one %s header, equal to the parameter %q", HeaderName, nameKeys[msg.Method])
	}
	if problem == "" {
		return nil
	}
	return &Error{Code: CodeHeaderMismatch, Message: "header mismatch: " + problem, Data: ErrorData{Reason: ReasonHeaderMismatch}}
}

// mirrors compares a header, which may be written =?base64?...?=, with a value.
func mirrors(header, value string) bool {
	if rest, ok := strings.CutPrefix(header, "=?base64?"); ok {
		if encoded, ok := strings.CutSuffix(rest, "?="); ok {
			decoded, err := base64.StdEncoding.DecodeString(encoded)
			return err == nil && string(decoded) == value
		}
	}
	return header == value
}

// Mirror writes a text as the value of an Mcp-Name or Mcp-Param-* header.
func Mirror(text string) string {
	if strings.TrimSpace(text) != text || strings.HasPrefix(text, "=?") || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "=?base64?" + base64.StdEncoding.EncodeToString([]byte(text)) + "?="
	}
	return text
}

// PassedHeaders are the client's headers that reach a server as they are, whatever
// the protocol. Its token, its cookies and its claims about its identity never do.
var PassedHeaders = []string{"Accept-Language", "User-Agent", "Tracestate", "Baggage"}
