package schema

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
)

func TestValidate(t *testing.T) {
	file := filepath.Join(t.TempDir(), "any.json")
	if err := os.WriteFile(file, []byte(`{}`), 0o600); err != nil {
		t.Fatal(err)
	}
	const (
		capped   = `{"type":"object","required":["n"],"properties":{"n":{"type":"integer","maximum":9007199254740992}}}`
		cents    = `{"$schema":"http://json-schema.org/draft-07/schema#","properties":{"n":{"multipleOf":0.01}}}`
		tree     = `{"properties":{"child":{"$ref":"#"}},"additionalProperties":false}`
		unusable = "cannot be used"
	)
	for _, tc := range [][3]string{
		{capped, `{"n":9007199254740992}`, ""},
		{capped, `{"n":9007199254740993}`, "/n"},
		{capped, `{"n":"1"}`, "want integer"},
		{capped, `{}`, "missing property"},
		{capped, `[]`, "want object"},
		{capped, `{"n":1,"N":2}`, "could be taken"},
		{capped, `{"n":1e999999999}`, "exponent"},
		{cents, `{"n":19.99}`, ""},
		{cents, `{"n":19.999}`, "multipleOf"},
		{tree, `{"child":{"child":{}}}`, ""},
		{tree, `{"child":{"other":1}}`, "not allowed"},
		{`{"$ref":"#"}`, `{}`, "cycle"},
		{`{"allOf":[{"$ref":"#/$defs/a"}],"$defs":{"a":{"$ref":"#"}}}`, `{}`, "cycle"},
		{`{"$ref":"file://` + filepath.ToSlash(file) + `"}`, `{}`, unusable},
		{`null`, `{}`, unusable},
	} {
		_, tools, err := classify.ParseTools([]byte(`[{"name":"a","inputSchema":` + tc[0] + `}]`))
		if err != nil {
			t.Fatal(err)
		}
		if err := Validate(tools[0], []byte(tc[1])); (err == nil) != (tc[2] == "") || err != nil && !strings.Contains(err.Error(), tc[2]) {
			t.Errorf("%s on %s: got %v, want %q", tc[0], tc[1], err, tc[2])
		}
	}
}
