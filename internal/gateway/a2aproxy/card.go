package a2aproxy

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const maxCardBytes = 1 << 20

// cardPaths are where an agent card is, the current place first.
var cardPaths = []string{"/.well-known/agent-card.json", "/.well-known/agent.json"}

func cutCardPath(path string) (before string, isCard bool) {
	for _, suffix := range cardPaths {
		if before, ok := strings.CutSuffix(path, suffix); ok {
			return before, true
		}
	}
	return path, false
}

type object = map[string]any

// serveCard gives a stranger only what it takes to connect, and the same for any
// name, so that it does not tell which peers there are.
func (x *exchange) serveCard(server string) {
	x.W.Header().Set("Cache-Control", "no-store")
	if x.R.Header["Authorization"] == nil {
		card, _ := json.Marshal(object{ // it always encodes
			"name": cmp.Or(server, x.Host.Name), "description": "Ask again with a token for this agent's own card.", "version": "unknown",
			"supportedInterfaces": []object{{"protocolBinding": "JSONRPC", "protocolVersion": "1.0"}, {"protocolBinding": "JSONRPC", "protocolVersion": "0.3"}},
			"url":                 "", "protocolVersion": "0.3.0",
			"capabilities":      object{"streaming": true},
			"defaultInputModes": []string{"text/plain"}, "defaultOutputModes": []string{"text/plain"}, "skills": []object{},
		}, json.Deterministic(true))
		parsed := rawjson.At(card)
		if version := x.R.Header.Get("A2a-Version"); version != "" && !strings.HasPrefix(version, "0.") {
			parsed = parsed.Without("url").Without("protocolVersion")
		}
		x.Write(http.StatusOK, mcp.TypeJSON, pointAt(parsed, x.Host.Origin, strings.TrimSuffix(x.Host.Origin+"/a2a/"+server, "/")))
		return
	}
	// It is decided like MCP's discovery, which any grant on the server allows.
	x.Call.Method, x.Call.WireMethod = "server/discover", "GetAgentCard"
	if x.Identify(server) {
		x.admit(x.relayCard)
	}
}

func (x *exchange) relayCard(ctx context.Context, _ *time.Timer) {
	endpoint := x.Permit.Target.Endpoint
	for _, base := range slices.Compact([]string{strings.TrimSuffix(endpoint.Path, "/"), ""}) {
		for _, path := range cardPaths {
			card, err := x.fetchCard(ctx, &url.URL{Scheme: endpoint.Scheme, Host: endpoint.Host, Path: base + path})
			if err != nil {
				x.fail(x.FailureOf(ctx, err, x.timeout()))
				return
			}
			if card.Has("name") {
				x.Ending = audit.OK
				x.Write(http.StatusOK, mcp.TypeJSON, x.rewriteCard(card))
				return
			}
		}
	}
	x.fail(x.UpstreamError(string(enforce.UpstreamUnavailable), "it has no agent card at "+cardPaths[0]+", below its url or its origin", nil))
}

// fetchCard returns nil if there is none at that place.
func (x *exchange) fetchCard(ctx context.Context, at *url.URL) (rawjson.Object, error) {
	resp, err := x.Upstream().SendTo(ctx, x.Permit.Target, at, http.MethodGet, x.upstreamHeader(), nil)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	x.Status = resp.StatusCode
	if x.Status != http.StatusOK {
		return nil, nil
	}
	data, err := mcp.ReadAll(resp.Body, resp.ContentLength, maxCardBytes)
	return rawjson.At(data), err
}

func (x *exchange) rewriteCard(card rawjson.Object) jsontext.Value {
	return pointAt(card, x.Host.Origin, token.ResourceURL(x.Host, x.Call.Session.Server))
}

// connectionFields are the members that say how to reach the peer itself. Its signature
// would no longer hold.
var connectionFields = []string{
	"url", "supportedInterfaces", "additionalInterfaces", "preferredTransport",
	"securitySchemes", "security", "securityRequirements", "authentication", "signatures",
}

// pointAt replaces a card's addresses and security schemes with the gateway's, in the
// form of each revision that the card uses.
func pointAt(card rawjson.Object, origin, address string) jsontext.Value {
	isOld := card.Has("url")
	var interfaces []object
	listed, _ := rawjson.ParseArray(new(reader).member(card.Encode(), "supportedInterfaces"))
	for _, entry := range listed {
		text := func(name string) (s string) {
			_ = json.Unmarshal(new(reader).member(entry, name), &s) // then it is absent
			return s
		}
		if strings.EqualFold(text("protocolBinding"), "JSONRPC") {
			own := object{"url": address, "protocolBinding": "JSONRPC", "protocolVersion": text("protocolVersion")}
			if text("tenant") != "" {
				own["tenant"] = text("tenant")
			}
			interfaces = append(interfaces, own)
		}
	}
	metadata := origin + "/.well-known/oauth-authorization-server"
	scheme := object{"oauth2MetadataUrl": metadata, "flows": object{"clientCredentials": object{"tokenUrl": origin + "/oauth/token", "scopes": object{}}}}
	ours := object{"securitySchemes": object{"mcpgate": object{"oauth2SecurityScheme": scheme}}, "securityRequirements": []object{{"schemes": object{"mcpgate": object{"list": []string{}}}}}}
	if isOld {
		scheme["type"] = "oauth2"
		ours = object{"url": address, "preferredTransport": "JSONRPC", "securitySchemes": object{"mcpgate": scheme}, "security": []object{{"mcpgate": []string{}}}}
	}
	if listed != nil {
		ours["supportedInterfaces"] = interfaces
	}
	added, _ := json.Marshal(ours, json.Deterministic(true)) // it always encodes
	kept := slices.DeleteFunc(slices.Clone(card), func(m rawjson.Member) bool { return rawjson.Resembled(m.Name, connectionFields) != "" })
	if skills, err := rawjson.ParseArray(kept.Get("skills")); err == nil {
		for i, skill := range skills { // these name the peer's own schemes
			skills[i] = rawjson.At(skill).Without("security").Without("securityRequirements").Encode()
		}
		kept = kept.With("skills", rawjson.EncodeArray(skills))
	}
	return append(kept, rawjson.At(added)...).Encode()
}
