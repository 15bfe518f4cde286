package client

import (
	"crypto/rand"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// Kind says what a server has sent.
type Kind int

// The kinds of [Message].
const (
	KindInvalid Kind = iota // not JSON-RPC
	KindRequest
	KindNotification
	KindResponse
	KindKeepAlive // no message, only a sign that a stream is open
)

// Message is one message from a server. Its Object has the members that could be read.
type Message struct {
	rawjson.Object
	Raw    jsontext.Value
	Kind   Kind
	Method string
	// SessionID names the session whose stream brought it. During initialize the
	// client does not know that yet, and needs it to answer a ping.
	SessionID string
}

// Parse reads a server's message, and keeps data. Servers add members such as
// "error":null or leave "jsonrpc" out, and neither changes the kind.
func Parse(data []byte) Message {
	object, err := rawjson.ParseObject(data)
	m := Message{Object: object, Raw: data}
	m.Method, _ = m.String("method")
	// An OAuth error, such as {"error":"invalid_token"}, is not a JSON-RPC error.
	hasError := m.Get("error").Kind() == jsontext.KindBeginObject || m.Has("error") && m.Has("id")
	switch {
	case err != nil:
	case m.Has("result"), hasError, m.Method == "" && m.Get("result") != nil:
		m.Kind = KindResponse
	case m.Method != "" && m.Has("id"):
		m.Kind = KindRequest
	case m.Method != "":
		m.Kind = KindNotification
	}
	return m
}

// Answers reports whether a message on a request's own stream is the response to it.
// A response with no id counts: JSON-RPC gives a null id to an error about a request
// whose id could not be read (https://www.jsonrpc.org/specification#response_object).
// Where requests share a channel, use [Message.NumericID], which needs an id.
func (m Message) Answers(id jsontext.Value) bool {
	if m.Kind != KindResponse || id == nil {
		return false
	}
	if !m.Has("id") || mcp.IDKey(m.Get("id")) == mcp.IDKey(id) {
		return true
	}
	sent, err := strconv.ParseFloat(string(id), 64)
	got, isNumber := m.NumericID()
	return err == nil && isNumber && sent == got
}

// NumericID returns the id as a number. Some servers send 7 back as 7.0 or "7",
// and those in JavaScript round a long integer as a float64 does.
func (m Message) NumericID() (float64, bool) {
	id, err := strconv.ParseFloat(strings.Trim(string(m.Get("id")), `"`), 64)
	return id, err == nil
}

// RandomID returns a request id that no other client of the same session uses.
func RandomID() jsontext.Value { return rawjson.Quote("mcpgate-" + rand.Text()) }

// EncodeRequest encodes a request, or a notification if id is nil. params may be nil.
func EncodeRequest(id jsontext.Value, method string, params rawjson.Object) []byte {
	message := rawjson.Object{{Name: "jsonrpc", Value: rawjson.Quote("2.0")}}
	if id != nil {
		message = message.With("id", id)
	}
	message = message.With("method", rawjson.Quote(method))
	if params != nil {
		message = message.With("params", params.Encode())
	}
	return message.Encode()
}

// EncodeResult encodes a successful response.
func EncodeResult(id jsontext.Value, result rawjson.Object) []byte {
	return rawjson.Object{{Name: "jsonrpc", Value: rawjson.Quote("2.0")}, {Name: "id", Value: id}, {Name: "result", Value: result.Encode()}}.Encode()
}

// EncodeCancellation encodes the notification that withdraws a request.
func EncodeCancellation(id jsontext.Value) []byte {
	return EncodeRequest(nil, mcp.MethodCancelled, rawjson.Object{{Name: "requestId", Value: id}})
}

// WithMeta returns params, or a result, with own in place of the keys of _meta
// that MCP reserves. Those describe one hop, so they must not cross a gateway.
func WithMeta(o rawjson.Object, own ...rawjson.Member) rawjson.Object {
	meta := slices.DeleteFunc(rawjson.At(o.Get("_meta")), func(m rawjson.Member) bool { return strings.HasPrefix(m.Name, mcp.MetaPrefix) })
	meta = append(meta, own...)
	o = o.Without("_meta")
	if len(meta) == 0 {
		return o
	}
	return o.With("_meta", meta.Encode())
}
