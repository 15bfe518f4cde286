package main

import (
	"fmt"
	"strings"
)

// The revision that the load and the upstream speak, and the upstream's one tool.
const (
	revision = "2025-11-25"
	toolName = "get_issue"
)

// scenario is a kind of load.
type scenario struct {
	name        string
	connections int
	// requestBytes is the size of every tools/call.
	requestBytes int
}

var scenarios = []scenario{
	{name: "small call", connections: 32, requestBytes: 200},
}

// request returns a call, padded to the scenario's size.
func (s scenario) request(id int64) []byte {
	const end = `"}}}`
	body := fmt.Appendf(make([]byte, 0, s.requestBytes),
		`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":%q,"arguments":{"repo":"acme/api","number":42,"text":"`, id, toolName)
	body = append(body, strings.Repeat("x", s.requestBytes-len(body)-len(end))...)
	return append(body, end...)
}
