// Package datafilter applies data policies to a call's arguments and to what
// comes back. It does no I/O. What it does not change keeps its very bytes.
package datafilter

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Force returns the arguments with every forced one set, whatever the caller
// sent, and the forced values by path. An error is safe to show and to log.
func Force(rules []*model.DataRule, facts *cedar.Call) (jsontext.Value, map[string]jsontext.Value, error) {
	forced := map[string]jsontext.Value{}
	for _, r := range rules {
		for path, expression := range r.Forced {
			value, err := expression.Value(facts)
			if err != nil {
				return nil, nil, fmt.Errorf("data policy %q has no value of %q for this person", r.Name, path)
			}
			if facts.Method == mcp.MethodGetPrompt && value.Kind() != jsontext.KindString {
				value = rawjson.Quote(string(value)) // a prompt takes only strings
			}
			if other, ok := forced[path]; ok && !bytes.Equal(other, value) {
				return nil, nil, fmt.Errorf("data policies force %q to different values", path)
			}
			forced[path] = value
		}
	}
	arguments := facts.Arguments
	for _, path := range slices.Sorted(maps.Keys(forced)) {
		var err error
		arguments, err = set(arguments, strings.Split(path, "."), forced[path])
		if err != nil {
			return nil, nil, fmt.Errorf("the argument %q cannot be set, because what holds it is not an object", path)
		}
	}
	return arguments, forced, nil
}

// set also removes the keys that a server could take for the forced one.
func set(container jsontext.Value, path []string, value jsontext.Value) (jsontext.Value, error) {
	if len(path) == 0 {
		return value, nil
	}
	var obj rawjson.Object
	if container != nil && container.Kind() != jsontext.KindNull {
		var err error
		obj, err = rawjson.ParseObject(container)
		if err != nil {
			return nil, err
		}
	}
	obj = slices.DeleteFunc(obj, func(m rawjson.Member) bool {
		flat := len(path) > 1 && rawjson.Resembled(m.Name, []string{strings.Join(path, ".")}) != ""
		return flat || m.Name != path[0] && rawjson.Resembled(m.Name, path[:1]) != ""
	})
	inner, err := set(obj.Get(path[0]), path[1:], value)
	return obj.With(path[0], inner).Encode(), err
}

// maxAuditedBytes limits one recorded argument.
const maxAuditedBytes = 1024

// Audited returns the arguments that policies ask to have recorded.
func Audited(rules []*model.DataRule, arguments jsontext.Value) (picked map[string]jsontext.Value) {
	for _, r := range rules {
		for _, path := range r.AuditArguments {
			value, err := at(arguments, strings.Split(path, "."))
			if err != nil {
				continue
			}
			if len(value) > maxAuditedBytes {
				value = jsontext.Value(`"(too long)"`)
			}
			if picked == nil {
				picked = map[string]jsontext.Value{}
			}
			picked[path] = value
		}
	}
	return picked
}

var errNoSuchField = errors.New("no such field")

func at(value jsontext.Value, path []string) (jsontext.Value, error) {
	for _, name := range path {
		obj, _ := rawjson.ParseObject(value)
		value = obj.Get(name)
		if value == nil {
			return nil, errNoSuchField
		}
	}
	return value, nil
}
