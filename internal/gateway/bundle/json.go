package bundle

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	methodCancelled = "notifications/cancelled"
	methodListen    = "subscriptions/listen"
)

func member(name string, value []byte) rawjson.Member {
	return rawjson.Member{Name: name, Value: value}
}

func object(members ...rawjson.Member) jsontext.Value { return rawjson.Object(members).Encode() }

// envelope encodes a JSON-RPC message.
func envelope(members ...rawjson.Member) []byte {
	return append(rawjson.Object{member("jsonrpc", rawjson.Quote("2.0"))}, members...).Encode()
}

func notification(method string, params rawjson.Object) []byte {
	return envelope(member("method", rawjson.Quote(method)), member("params", params.Encode()))
}

func without(o rawjson.Object, names ...string) rawjson.Object {
	return slices.DeleteFunc(slices.Clone(o), func(m rawjson.Member) bool { return slices.Contains(names, m.Name) })
}

// withMeta returns an object whose _meta has these of MCP's own keys, and no others
// of them: they describe one hop, and a bundle makes two.
func withMeta(o rawjson.Object, own ...rawjson.Member) rawjson.Object {
	meta := slices.DeleteFunc(rawjson.At(o.Get("_meta")), func(m rawjson.Member) bool { return strings.HasPrefix(m.Name, mcp.MetaPrefix) })
	if o, meta = o.Without("_meta"), append(meta, own...); len(meta) == 0 {
		return o
	}
	return o.With("_meta", meta.Encode())
}
