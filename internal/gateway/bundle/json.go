package bundle

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	methodCancelled = "notifications/cancelled"
	methodListen    = "subscriptions/listen"
)

func member(name string, value []byte) mcp.Member {
	return mcp.Member{Name: name, Value: value}
}

func object(members ...mcp.Member) jsontext.Value { return mcp.Object(members).Encode() }

// envelope encodes a JSON-RPC message.
func envelope(members ...mcp.Member) []byte {
	return append(mcp.Object{member("jsonrpc", mcp.Quote("2.0"))}, members...).Encode()
}

func notification(method string, params mcp.Object) []byte {
	return envelope(member("method", mcp.Quote(method)), member("params", params.Encode()))
}

func without(o mcp.Object, names ...string) mcp.Object {
	return slices.DeleteFunc(slices.Clone(o), func(m mcp.Member) bool { return slices.Contains(names, m.Name) })
}

// withMeta returns an object whose _meta has these of MCP's own keys, and no others
// of them: they describe one hop, and a bundle makes two.
func withMeta(o mcp.Object, own ...mcp.Member) mcp.Object {
	meta := slices.DeleteFunc(mcp.At(o.Get("_meta")), func(m mcp.Member) bool { return strings.HasPrefix(m.Name, mcp.MetaPrefix) })
	if o, meta = o.Without("_meta"), append(meta, own...); len(meta) == 0 {
		return o
	}
	return o.With("_meta", meta.Encode())
}
