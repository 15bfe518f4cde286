// Package hclgen writes policy as Terraform configuration.
package hclgen

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/hashicorp/hcl/v2/hclwrite"
	"github.com/zclconf/go-cty/cty"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

// writer builds one file. Values go through hclwrite, which escapes quotes and
// template sequences.
type writer struct {
	file   *hclwrite.File
	labels map[model.Ref]string
	taken  map[string]bool
}

func newWriter() *writer {
	return &writer{file: hclwrite.NewEmptyFile(), labels: map[model.Ref]string{}, taken: map[string]bool{}}
}

func (w *writer) bytes() []byte { return hclwrite.Format(w.file.Bytes()) }

func (w *writer) comment(format string, args ...any) {
	line := strings.TrimRight("# "+plain.Line(fmt.Sprintf(format, args...)), " ") + "\n"
	w.file.Body().AppendUnstructuredTokens(hclwrite.Tokens{{Type: hclsyntax.TokenComment, Bytes: []byte(line)}})
}

var notInLabel = regexp.MustCompile(`[^a-z0-9]+`)

// label returns a name for a block that no other block of its type has.
func (w *writer) label(blockType string, parts ...string) string {
	base := strings.Trim(notInLabel.ReplaceAllString(strings.ToLower(strings.Join(parts, "_")), "_"), "_")
	if base == "" || base[0] <= '9' {
		base = "_" + base
	}
	label := base
	for n := 2; w.taken[blockType+"."+label]; n++ {
		label = fmt.Sprint(base, "_", n)
	}
	w.taken[blockType+"."+label] = true
	return label
}

func path(root string, attributes ...string) hcl.Traversal {
	t := hcl.Traversal{hcl.TraverseRoot{Name: root}}
	for _, name := range attributes {
		t = append(t, hcl.TraverseAttr{Name: name})
	}
	return t
}

func resourceType(ref model.Ref) string { return "mcpgate_" + ref.Kind.Name }

// nameOf refers to an object's name if the file declares it, which also gives
// Terraform their order.
func (w *writer) nameOf(ref model.Ref, name string) hclwrite.Tokens {
	return w.attributeOf(ref, "name", name)
}

func (w *writer) attributeOf(ref model.Ref, attribute, value string) hclwrite.Tokens {
	if label, ok := w.labels[ref]; ok {
		return hclwrite.TokensForTraversal(path(resourceType(ref), label, attribute))
	}
	return hclwrite.TokensForValue(cty.StringVal(value))
}

// resource writes an object, leaving out what is unset or has its default.
func (w *writer) resource(obj model.Object) *hclwrite.Body {
	ref := obj.Ref()
	if _, ok := w.labels[ref]; !ok {
		w.labels[ref] = w.label(resourceType(ref), ref.Names()...)
	}
	body := w.file.Body().AppendNewBlock("resource", []string{resourceType(ref), w.labels[ref]}).Body()
	defaults := ref.Kind.New()
	model.SetDefaults(defaults)
	for _, f := range ref.Kind.Fields {
		name, value := f.Attribute(), reflect.ValueOf(f.Value(obj))
		if f.Optional && (value.IsZero() || reflect.DeepEqual(f.Value(obj), f.Value(defaults))) {
			continue
		}
		if f.DerivedFrom != "" {
			body.SetAttributeRaw(f.DerivedFrom+"_wo", keptSecret(f.Value(obj)))
			continue
		}
		if server, ok := obj.(*model.Server); ok && name == "url" && server.Command != "" {
			continue // it is derived
		}
		if bundle, ok := obj.(*model.Bundle); ok && name == "servers" { // elsewhere they are patterns
			var servers []hclwrite.Tokens
			for _, server := range bundle.Servers {
				servers = append(servers, w.nameOf(model.KindServer.Ref(bundle.Host, server), server))
			}
			body.SetAttributeRaw(name, hclwrite.TokensForTuple(servers))
			continue
		}
		w.attribute(body, rbac.PlaceOf(obj), name, value)
	}
	return body
}

// keptSecret is the value that keeps a stored secret. shown is the read-only
// field that is derived from it: true for one secret, or the keys of a map of them.
func keptSecret(shown any) hclwrite.Tokens {
	keys, isMap := shown.([]string)
	if !isMap {
		return tokensOf(reflect.ValueOf(model.KeepSecret))
	}
	kept := map[string]model.Secret{}
	for _, key := range keys {
		kept[key] = model.KeepSecret
	}
	return tokensOf(reflect.ValueOf(kept))
}

// attribute writes one value. A name of another object becomes a reference to it.
func (w *writer) attribute(body *hclwrite.Body, host, name string, field reflect.Value) {
	switch name {
	case "host":
		body.SetAttributeRaw(name, w.nameOf(model.KindHost.Ref(host), host))
	case "server", "team", "owner_team", "trusted_issuer":
		body.SetAttributeRaw(name, w.nameOf(model.KindNamed(strings.TrimPrefix(name, "owner_")).Ref(host, field.String()), field.String()))
	case "trusted_issuers":
		var issuers []hclwrite.Tokens
		for _, id := range field.Interface().([]string) {
			ref, _ := model.KindTrustedIssuer.ParseID(id) // it is validated
			issuers = append(issuers, w.attributeOf(ref, "id", id))
		}
		body.SetAttributeRaw(name, hclwrite.TokensForTuple(issuers))
	case "api_keys":
		var keys []hclwrite.Tokens
		for _, key := range field.Interface().([]string) {
			keys = append(keys, w.nameOf(model.KindAPIKey.Ref(key), key))
		}
		body.SetAttributeRaw(name, hclwrite.TokensForTuple(keys))
	default:
		body.SetAttributeRaw(name, tokensOf(field))
	}
}

// inlineEntries is the longest list that stays on one line.
const inlineEntries = 4

func tokensOf(v reflect.Value) hclwrite.Tokens {
	punctuation := func(kind hclsyntax.TokenType, text string) *hclwrite.Token {
		return &hclwrite.Token{Type: kind, Bytes: []byte(text)}
	}
	switch v.Kind() {
	case reflect.Pointer:
		return tokensOf(v.Elem())
	case reflect.Bool:
		return hclwrite.TokensForValue(cty.BoolVal(v.Bool()))
	case reflect.Int, reflect.Int64:
		return hclwrite.TokensForValue(cty.NumberIntVal(v.Int()))
	case reflect.Slice:
		var entries []hclwrite.Tokens
		for i := range v.Len() {
			entries = append(entries, tokensOf(v.Index(i)))
		}
		if len(entries) <= inlineEntries {
			return hclwrite.TokensForTuple(entries)
		}
		tokens := hclwrite.Tokens{punctuation(hclsyntax.TokenOBrack, "["), punctuation(hclsyntax.TokenNewline, "\n")}
		for _, entry := range entries {
			tokens = append(append(tokens, entry...), punctuation(hclsyntax.TokenComma, ","), punctuation(hclsyntax.TokenNewline, "\n"))
		}
		return append(tokens, punctuation(hclsyntax.TokenCBrack, "]"))
	case reflect.Map:
		// Keys are always quoted: a first key "for" would begin an expression.
		keys := v.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int { return strings.Compare(a.String(), b.String()) })
		var entries []hclwrite.ObjectAttrTokens
		for _, key := range keys {
			entries = append(entries, hclwrite.ObjectAttrTokens{Name: tokensOf(key), Value: tokensOf(v.MapIndex(key))})
		}
		return hclwrite.TokensForObject(entries)
	default:
		return hclwrite.TokensForValue(cty.StringVal(v.String()))
	}
}
