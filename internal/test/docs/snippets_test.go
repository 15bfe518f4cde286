package docs

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestJSONIsValid(t *testing.T) {
	checkBlocks(t, checkJSON, "json")
}

func TestGoCompiles(t *testing.T) {
	checkBlocks(t, func(text string) error { return checkGo(t, text) }, "go")
}

func TestInvalidSnippetsAreFound(t *testing.T) {
	wantFindings(t, checkJSON, map[string]string{
		`[{"a": 1}]`: "",
		`{"a": 1,}`:  "invalid character",
		`{"mcpServers": {"a": {"command": "mcpgate", "args": ["bridge", "URL"]}}}`: "unexpected argument bridge",
	})
	wantFindings(t, func(text string) error { return checkGo(t, text) }, map[string]string{
		"import \"strings\"\n\n_ = strings.Nothing": "undefined: strings.Nothing",
	})
}

// checkJSON also checks the command line of a client's settings that start mcpgate.
func checkJSON(text string) error {
	if err := json.Unmarshal([]byte(text), new(any)); err != nil || !strings.Contains(text, `"mcpServers"`) {
		return err
	}
	var settings struct {
		MCPServers map[string]struct {
			Command string
			Args    []string
		}
	}
	errs := []error{json.Unmarshal([]byte(text), &settings)}
	for _, server := range settings.MCPServers {
		if server.Command == "mcpgate" {
			errs = append(errs, checkCommandLine(server.Args))
		}
	}
	return errors.Join(errs...)
}

// checkGo compiles imports, a blank line, and statements that may use net/http and a handler.
func checkGo(t *testing.T, text string) error {
	imports, statements, _ := strings.Cut(text, "\n\n")
	file := filepath.Join(t.TempDir(), "snippet.go")
	source := fmt.Sprintf("package snippet\nimport \"net/http\"\n%s\nfunc _(handler http.Handler) {\n%s\n}\n", imports, statements)
	if err := os.WriteFile(file, []byte(source), 0o600); err != nil {
		return err
	}
	if out, err := exec.CommandContext(t.Context(), "go", "build", file).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}
