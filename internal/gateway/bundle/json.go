package bundle

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
)

const methodListen = "subscriptions/listen"

func field(name string, value []byte) rawjson.Member {
	return rawjson.Member{Name: name, Value: value}
}

func object(fields ...rawjson.Member) jsontext.Value { return rawjson.Object(fields).Encode() }

// envelope encodes a JSON-RPC message.
func envelope(fields ...rawjson.Member) []byte {
	return append(rawjson.Object{field("jsonrpc", rawjson.Quote("2.0"))}, fields...).Encode()
}

// notification always has "params", even if they are empty.
func notification(method string, params rawjson.Object) []byte {
	return envelope(field("method", rawjson.Quote(method)), field("params", params.Encode()))
}

func without(o rawjson.Object, names ...string) rawjson.Object {
	return slices.DeleteFunc(slices.Clone(o), func(m rawjson.Member) bool { return slices.Contains(names, m.Name) })
}
