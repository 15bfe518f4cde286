package tfplan

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"
)

const small = `{"format_version": "1.2",
"resource_changes": [{"address": "mcpgate_team.a", "mode": "managed", "type": "mcpgate_team", "change": {
  "actions": ["create"], "after": {"host": "acme", "name": "a", "idp_groups": ["équipe"]}, "after_unknown": {"id": true}}}],
"configuration": {"root_module": {"resources": [{"address": "mcpgate_team.a", "expressions": {"host": {"references": ["var.host"]}}}]}}}
`

func utf16Of(s string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestReadsAsShellsSave(t *testing.T) {
	want, err := Read(strings.NewReader(small))
	if err != nil || len(want.Steps) != 1 {
		t.Fatal(want, err)
	}
	for name, text := range map[string]string{
		"BOM": "\ufeff" + small, "CRLF": strings.ReplaceAll(small, "\n", "\r\n"),
		"UTF-16LE": utf16Of("\ufeff"+small, binary.LittleEndian), "UTF-16BE": utf16Of("\ufeff"+small, binary.BigEndian),
	} {
		if got, err := Read(strings.NewReader(text)); err != nil || !reflect.DeepEqual(got.Steps, want.Steps) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestSaysWhatAFileIs(t *testing.T) {
	for text, want := range map[string]string{
		"": "is empty", " \r\n": "is empty", small[:100]: "is cut short", small + small: "has more after the plan",
		"Terraform will perform": "is not a plan in JSON", "[]": "is not a plan in JSON", "{}": "is not a Terraform plan", "null": "is not a Terraform plan",
		`{"format_version": "1.0"}`:                      "is a state",
		strings.Replace(small, "1.2", "2.0", 1):          "upgrade mcpgate",
		strings.Replace(small, `"create"`, `"clone"`, 1): "its actions are",
		strings.Replace(small, `"acme"`, `7`, 1):         "wrong type",
		strings.Replace(small, `"acme"`, `"a b"`, 1):     "host is not valid",
		strings.Replace(small, "équipe", "\xe9quipe", 1): "in UTF-8 or UTF-16",
	} {
		if _, err := Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v, want %q", text, err, want)
		}
	}
}

func TestWhatCannotBeReadIsUnknown(t *testing.T) {
	for text, want := range map[string]string{
		strings.Replace(small, `"id": true`, `"members": [false, true]`, 1):        "members will be known only after apply",
		strings.Replace(small, `"id": true`, `"<b>@x": true`, 1):                   "bx will be known only after apply",
		strings.Replace(small, `"idp_groups"`, `"colour"`, 1):                      "it has an attribute that this mcpgate does not know; upgrade mcpgate",
		strings.Replace(small, `"type": "mcpgate_team"`, `"type": "mcpgate_x"`, 1): "this mcpgate does not know its type; upgrade mcpgate",
	} {
		if p, err := Read(strings.NewReader(text)); err != nil || len(p.Steps) != 0 || len(p.Unknown) != 1 || p.Unknown[0].Why != want {
			t.Errorf("%+v, %v; want %q", p, err, want)
		}
	}
}

func TestARemedyNeverMakesACycle(t *testing.T) {
	const plan = `{"format_version": "1.2", "resource_changes": [
	{"address": "module.a.mcpgate_team.t", "type": "mcpgate_team", "change": {"actions": ["create"], "after": {"host": "h", "name": "a"}}},
	{"address": "module.b.mcpgate_team.t", "type": "mcpgate_team", "change": {"actions": ["create"], "after": {"host": "h", "name": "b"}}}],
	"configuration": {"root_module": {"module_calls": {
	"a": {"module": {"resources": [{"address": "mcpgate_team.t"}], "outputs": {"host": {}}}},
	"b": {"expressions": {"host": {"references": ["module.a.host", "module.a"]}},
	      "module": {"resources": [{"address": "mcpgate_team.t", "expressions": {"host": {"references": ["var.host"]}}}]}}}}}}`
	p, err := Read(strings.NewReader(plan))
	if err != nil {
		t.Fatal(err)
	}
	if got := p.Remedy(1, 0, strings.TrimSpace); got != "Add depends_on = [module.a] to module.b." {
		t.Error(got)
	}
	if got := p.Remedy(0, 1, strings.TrimSpace); !strings.HasPrefix(got, "No depends_on") {
		t.Error(got)
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(small))
	f.Add([]byte(strings.Replace(small, `["create"]`, `["delete", "create"], "before": {"host": "acme", "name": "b"}, "before_sensitive": {"name": true}`, 1)))
	f.Add([]byte(`{"format_version":"1.2","planned_values":{},"configuration":{"root_module":{"module_calls":{"m":{"depends_on":["module.m"],"module":{}}}}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Read(bytes.NewReader(data))
		if err != nil {
			return
		}
		for i, step := range p.Steps {
			if step.Object != nil && (step.Object.Ref() != step.Ref || len(step.Object.Validate()) > 0) {
				t.Fatalf("%+v is not valid", step)
			}
			if p.Precedes(i, i) || p.Precedes(0, i) && p.Remedy(0, i, strings.TrimSpace) == "" {
				t.Fatalf("the order of %+v", step)
			}
		}
	})
}
