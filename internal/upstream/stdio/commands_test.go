//go:build unix

package stdio_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/stdio"
)

func TestReadCommands(t *testing.T) {
	path := filepath.Join(t.TempDir(), "commands.json")
	read := func(text string) (map[string]stdio.Command, error) {
		must(0, os.WriteFile(path, []byte(text), 0o600))
		return stdio.ReadCommands(path)
	}
	file := func(members string) string { return "{\"format\": 1,\r\n\"commands\": {\"a\": {\r\n" + members + "}}}" }
	const program = `"program": "/opt/café"`

	utf16 := must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(file(program)))
	for _, text := range []string{file(program), "\uFEFF" + file(program), utf16} {
		if got, err := read(text); err != nil || got["a"].Program != "/opt/café" {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		``:                                               "ends early",
		`[]`:                                             "must be an object",
		`{"commands": {}}`:                               "does not state its format",
		`{"format": 2, "later": 1}`:                      "upgrade mcpgate",
		`{"format": "1"}`:                                "must be a whole number",
		strings.Repeat(" ", 1<<20+1):                     "limit of 1 MiB",
		file(program + ","):                              "line 3: it is not valid JSON",
		file(program + "," + program):                    `line 3: "/commands/a/program" is given twice`,
		file(program + `,"sha-256": ""`):                 `line 3: "/commands/a/sha-256" is not known`,
		file(program + `,"args": "hunter2"`):             `"/commands/a/args" must be a list of strings`,
		file(`"program": "node"`):                        `command "a": program: give an absolute path`,
		file(program + `,"directory": "~"`):              "directory: give an absolute path",
		file(program + `,"sha256": ""`):                  "64 hexadecimal digits",
		file(program + `,"sha256": null`):                `line 3: "/commands/a/sha256" is null`,
		file(program + `,"hosts": null`):                 `"/commands/a/hosts" is null`,
		file(program + `,"hosts": []`):                   "the list is empty",
		file(program + `,"args": ["\u0000"]`):            "holds a NUL",
		file(program + `,"settable_env": ["A=hunter2"]`): "settable_env: a variable's name is not valid",
		file(program + `,"env": {"A": ""},"settable_env": ["a"]`): "is fixed by env",
	} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.100q gave %v, want %q", text, err, want)
		}
	}
}
