package bundle

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
)

const (
	methodCancelled = "notifications/cancelled"
	methodListen    = "subscriptions/listen"
)

func member(name string, value []byte) mcpwire.Member {
	return mcpwire.Member{Name: name, Value: value}
}

func object(members ...mcpwire.Member) jsontext.Value { return mcpwire.Object(members).Encode() }

// envelope encodes a JSON-RPC message.
func envelope(members ...mcpwire.Member) []byte {
	return append(mcpwire.Object{member("jsonrpc", mcpwire.Quote("2.0"))}, members...).Encode()
}

func notification(method string, params mcpwire.Object) []byte {
	return envelope(member("method", mcpwire.Quote(method)), member("params", params.Encode()))
}

func without(o mcpwire.Object, names ...string) mcpwire.Object {
	return slices.DeleteFunc(slices.Clone(o), func(m mcpwire.Member) bool { return slices.Contains(names, m.Name) })
}

// withMeta returns an object whose _meta has these of MCP's own keys, and no others
// of them: they describe one hop, and a bundle makes two.
func withMeta(o mcpwire.Object, own ...mcpwire.Member) mcpwire.Object {
	meta := slices.DeleteFunc(mcpwire.At(o.Get("_meta")), func(m mcpwire.Member) bool { return strings.HasPrefix(m.Name, mcpwire.MetaPrefix) })
	if o, meta = o.Without("_meta"), append(meta, own...); len(meta) == 0 {
		return o
	}
	return o.With("_meta", meta.Encode())
}
