package main

import (
	"fmt"
	"strings"
)

// revision is what the load and the upstream speak.
const revision = "2025-11-25"

// The methods that are counted.
const (
	methodCall = "tools/call"
	methodList = "tools/list"
)

// requestBytes is the size of every tools/call.
const requestBytes = 200

// firstID makes every id ten digits long, which nothing else in a message is.
const firstID = 1_000_000_000

var firstIDText = fmt.Sprint(firstID)

// call is a kind of request, and what answers it.
type call struct {
	method string
	// tool and arguments, without their braces, are those of a tools/call.
	tool, arguments string
	// resultBytes is the size of a large result.
	resultBytes int
	// progress asks for a progress event, and inSession for a transport session.
	progress, inSession bool
}

const issueArguments = `"repo":"acme/api","number":42`

var (
	smallCall    = call{method: methodCall, tool: issueTool, arguments: issueArguments}
	sessionCall  = call{method: methodCall, tool: issueTool, arguments: issueArguments, inSession: true}
	progressCall = call{method: methodCall, tool: buildTool, arguments: issueArguments, progress: true}
	mebibyteCall = largeCall(1<<20, asJSON)
	listCall     = call{method: methodList}
)

func largeCall(size int, f form) call {
	return call{method: methodCall, tool: fileTool, arguments: fmt.Sprintf(`"bytes":%d,"form":%q`, size, f), resultBytes: size}
}

// request returns the call's body, with [firstID] for its id. prefix is what a
// gateway puts before the names of tools.
func (c call) request(prefix string) []byte {
	body := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":{`, firstID, c.method)
	if c.method == methodList {
		return append(body, "}}"...)
	}
	if c.progress {
		body = fmt.Appendf(body, `"_meta":{"progressToken":%d},`, firstID)
	}
	const end = `"}}}`
	body = fmt.Appendf(body, `"name":%q,"arguments":{%s,"text":"`, prefix+c.tool, c.arguments)
	return append(body, strings.Repeat("x", max(0, requestBytes-len(body)-len(end)))+end...)
}

// expectation says what the reply of a target must hold. Another gateway may
// leave out the progress, and describe tools in its own way.
func (c call) expectation(t *target) *expectation {
	e := &expectation{progress: c.progress && !t.foreign}
	switch {
	case c.method == methodList && t.foreign:
		e.result = namesAllTools(t.toolPrefix)
	case c.method == methodList && t.daemon != nil:
		e.result = equalTo(toolList(permittedTools()))
	case c.method == methodList:
		e.result = equalTo(toolList(allTools()))
	case c.resultBytes > 0:
		e.result = equalTo(largeResult(c.resultBytes))
	default:
		e.result = equalTo([]byte(smallResult))
	}
	return e
}
