package classify

import (
	"errors"
	"fmt"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// digested are the members of a tool that its digest covers: all that a model
// reads. Changing this list changes every pin.
var digested = []string{"name", "title", "description", "inputSchema", "outputSchema", "annotations"}

// ParseTools reads the "tools" array out of the [rawjson.Object] of a tools/list result.
// It returns each element as written, and its definition.
func ParseTools(list jsontext.Value) ([]jsontext.Value, []*Tool, error) {
	if list.Kind() == jsontext.KindNull {
		return nil, nil, nil
	}
	elements, ok := rawjson.SplitArray(list)
	if !ok {
		return nil, nil, fmt.Errorf("tools: %w", rawjson.ErrNotArray)
	}
	if len(elements) > model.MaxTools {
		return nil, nil, fmt.Errorf("more than %d tools", model.MaxTools)
	}
	tools := make([]*Tool, len(elements))
	for i, element := range elements {
		tool, err := parsedTools.get(element)
		if err != nil {
			return nil, nil, fmt.Errorf("tool %d: %w", i+1, err)
		}
		tools[i] = tool
	}
	return elements, tools, nil
}

// maxRememberedTools bounds the bytes in a [toolMemo].
const maxRememberedTools = 8 << 20

// toolMemo remembers tools by their very bytes. A server sends the same list again
// and again, and to digest and classify it costs far more than to relay it.
type toolMemo struct {
	mu     sync.RWMutex
	byText map[string]*Tool
	size   int
}

var parsedTools = toolMemo{byText: map[string]*Tool{}}

func (m *toolMemo) get(element jsontext.Value) (*Tool, error) {
	m.mu.RLock()
	tool := m.byText[string(element)]
	m.mu.RUnlock()
	if tool != nil {
		return tool, nil
	}
	def, err := parseTool(element)
	if err != nil {
		return nil, err
	}
	const overhead = 300
	tool, size := NewTool(def), len(element)+len(def.Text)+len(def.Description)+overhead
	if size > maxRememberedTools {
		return tool, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.size += size
	if m.size > maxRememberedTools {
		clear(m.byText)
		m.size = size
	}
	m.byText[string(element)] = tool
	return tool, nil
}

func parseTool(data jsontext.Value) (def Definition, err error) {
	tool, err := rawjson.ParseObject(data)
	if err != nil {
		return def, rawjson.ErrNotObject
	}
	if err := tool.Unambiguous("name", "title", "description", "annotations"); err != nil {
		return def, err
	}
	def.Name, _ = tool.String("name")
	if def.Name == "" || len(def.Name) > model.MaxToolNameLength {
		return def, fmt.Errorf("its name is not a string of 1 to %d bytes", model.MaxToolNameLength)
	}
	def.Description, _ = tool.String("description")
	annotations, err := rawjson.Child(tool, "annotations")
	if err != nil {
		return def, err
	}
	def.Hints = Hints{ReadOnly: hint(annotations, "readOnlyHint"), Destructive: hint(annotations, "destructiveHint")}
	def.Text, err = canonical(tool)
	def.Digest = mcp.Digest(def.Text)
	return def, err
}

func hint(annotations rawjson.Object, name string) *bool {
	kind := annotations.Get(name).Kind()
	if kind != jsontext.KindTrue && kind != jsontext.KindFalse {
		return nil
	}
	return new(kind == jsontext.KindTrue)
}

// canonical writes a tool in the form of RFC 8785, except that integers
// keep all their digits. A null member counts as an absent one.
func canonical(tool rawjson.Object) (string, error) {
	var covered rawjson.Object
	for _, m := range tool {
		if m.Value.Kind() != jsontext.KindNull && rawjson.Resembled(m.Name, digested) != "" {
			covered = append(covered, m)
		}
	}
	text := covered.Encode()
	if text.Canonicalize(jsontext.CanonicalizeRawInts(false), jsontext.AllowInvalidUTF8(true)) != nil {
		return "", errors.New("it gives a key twice")
	}
	return string(text), nil
}
