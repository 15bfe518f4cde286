package tfplan

import (
	"bytes"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// notInAttribute keeps a forged plan from putting markup in a report.
var notInAttribute = regexp.MustCompile(`[^a-z0-9_]+|^_+`)

func anyTrue(marks jsontext.Value) bool {
	if marks.Kind() != jsontext.KindBeginObject {
		return bytes.Contains(marks, []byte("true")) // no keys, or those of nested blocks
	}
	members, _ := rawjson.ParseObject(marks)
	return slices.ContainsFunc(members, func(m rawjson.Member) bool { return anyTrue(m.Value) })
}

// readObject converts a resource's attributes. If they do not tell all that
// matters, doubt says why, and the object holds what they do tell.
func readObject(kind *model.Kind, values, unknown jsontext.Value) (obj model.Object, doubt string, err error) {
	attributes, err := rawjson.ParseObject(values)
	if err != nil {
		return nil, "", errors.New("it has no values")
	}
	var unknowns []string
	marks, _ := rawjson.ParseObject(unknown)
	for _, m := range marks {
		// The id and the read-only attributes only mirror others, and no decision reads them.
		if m.Name != "id" && kind.Field(m.Name).DerivedFrom == "" && anyTrue(m.Value) {
			unknowns = append(unknowns, notInAttribute.ReplaceAllString(m.Name, ""))
		}
	}
	fields := attributes[:0]
	for _, m := range attributes {
		if m.Name != "id" && !strings.HasSuffix(m.Name, "_wo") && m.Value.Kind() != jsontext.KindNull {
			fields = append(fields, rawjson.Member{Name: kind.Field(m.Name).Name, Value: m.Value})
		}
	}
	obj = kind.New()
	err = json.Unmarshal(fields.Encode(), obj, json.RejectUnknownMembers(true))
	switch {
	case len(unknowns) > 0:
		return obj, access.Few(unknowns, 5) + " will be known only after apply", nil
	case errors.Is(err, json.ErrUnknownName):
		return obj, "it has an attribute that this mcpgate does not know; upgrade mcpgate", nil
	case err != nil:
		return nil, "", errors.New("a value has the wrong type")
	}
	if agent, ok := obj.(*model.Agent); ok && agent.PublicKey+agent.SPIFFEID+agent.TrustedIssuer == "" {
		agent.HasSecret = true // it may be known only after apply, but there is no other credential
	}
	if problems := obj.Validate(); len(problems) > 0 {
		return nil, "", errors.New(problems[0].Field + " is not valid")
	}
	return obj, "", nil
}

// appendSensitive appends the strings in value that marks calls sensitive.
func appendSensitive(found []string, value, marks jsontext.Value) []string {
	if !bytes.Contains(marks, []byte("true")) {
		return found
	}
	var v, m any
	if json.Unmarshal(value, &v) != nil || json.Unmarshal(marks, &m) != nil {
		return found
	}
	var walk func(v, m any)
	walk = func(v, m any) {
		switch v := v.(type) {
		case string:
			if m == true {
				found = append(found, v)
			}
		case []any:
			for i, element := range v {
				if list, ok := m.([]any); ok && i < len(list) {
					walk(element, list[i])
				} else {
					walk(element, m)
				}
			}
		case map[string]any:
			for key, element := range v {
				if byKey, ok := m.(map[string]any); ok {
					walk(element, byKey[key])
				} else {
					walk(element, m)
				}
			}
		}
	}
	walk(v, m)
	return found
}
