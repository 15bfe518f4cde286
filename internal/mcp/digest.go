package mcp

import (
	"crypto/sha256"
	"encoding/hex"
)

// Digest is the pin of a tool's canonical text.
func Digest(text string) string { return DigestOf([]byte(text)) }

// DigestOf is the form in which pins and audit records give a hash.
func DigestOf(data []byte) string {
	const prefix = "sha256:"
	sum := sha256.Sum256(data)
	return string(hex.AppendEncode(append(make([]byte, 0, len(prefix)+2*sha256.Size), prefix...), sum[:]))
}
