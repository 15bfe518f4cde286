package mcp

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// digested are the members of a tool that its digest covers: all that a model
// reads. Changing this list changes every pin.
var digested = []string{"name", "title", "description", "inputSchema", "outputSchema", "annotations"}

// ParseTools reads the "tools" array out of the [Object] of a tools/list result.
// It returns each element as written, and its definition.
func ParseTools(list jsontext.Value) ([]jsontext.Value, []*policy.Tool, error) {
	if list.Kind() == jsontext.KindNull {
		return nil, nil, nil
	}
	elements, ok := SplitArray(list)
	if !ok {
		return nil, nil, fmt.Errorf("tools: %w", errNotArray)
	}
	if len(elements) > policy.MaxTools {
		return nil, nil, fmt.Errorf("more than %d tools", policy.MaxTools)
	}
	tools := make([]*policy.Tool, len(elements))
	for i, element := range elements {
		var err error
		if tools[i], err = parsedTools.get(element); err != nil {
			return nil, nil, fmt.Errorf("tool %d: %w", i+1, err)
		}
	}
	return elements, tools, nil
}

// maxRememberedTools bounds the bytes in a [toolMemo].
const maxRememberedTools = 8 << 20

// toolMemo remembers tools by their very bytes. A server sends the same list again
// and again, and to digest and classify it costs far more than to relay it.
type toolMemo struct {
	mu     sync.RWMutex
	byText map[string]*policy.Tool
	size   int
}

var parsedTools = toolMemo{byText: map[string]*policy.Tool{}}

func (m *toolMemo) get(element jsontext.Value) (*policy.Tool, error) {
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
	tool, size := policy.NewTool(def), len(element)+len(def.Text)+len(def.Description)+overhead
	if size > maxRememberedTools {
		return tool, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.size += size; m.size > maxRememberedTools {
		clear(m.byText)
		m.size = size
	}
	m.byText[string(element)] = tool
	return tool, nil
}

func parseTool(data jsontext.Value) (def policy.Definition, err error) {
	tool, err := ParseObject(data)
	if err != nil {
		return def, errNotObject
	}
	if err := tool.Unambiguous("name", "title", "description", "annotations"); err != nil {
		return def, err
	}
	if def.Name, _ = tool.String("name"); def.Name == "" || len(def.Name) > policy.MaxToolNameLength {
		return def, fmt.Errorf("its name is not a string of 1 to %d bytes", policy.MaxToolNameLength)
	}
	def.Description, _ = tool.String("description")
	annotations, err := child(tool, "annotations")
	if err != nil {
		return def, err
	}
	def.Hints = policy.Hints{ReadOnly: hint(annotations, "readOnlyHint"), Destructive: hint(annotations, "destructiveHint")}
	def.Text, err = canonical(tool)
	def.Digest = Digest(def.Text)
	return def, err
}

func hint(annotations Object, name string) *bool {
	kind := annotations.Get(name).Kind()
	if kind != jsontext.KindTrue && kind != jsontext.KindFalse {
		return nil
	}
	return new(kind == jsontext.KindTrue)
}

// canonical writes a tool in the form of RFC 8785, except that integers
// keep all their digits. A null member counts as an absent one.
func canonical(tool Object) (string, error) {
	var covered Object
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

// Digest is the pin of a tool's canonical text.
func Digest(text string) string { return DigestOf([]byte(text)) }

// DigestOf is the form in which pins and audit records give a hash.
func DigestOf(data []byte) string {
	const prefix = "sha256:"
	sum := sha256.Sum256(data)
	return string(hex.AppendEncode(append(make([]byte, 0, len(prefix)+2*sha256.Size), prefix...), sum[:]))
}
