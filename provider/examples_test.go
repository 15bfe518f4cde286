package provider

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestExamplesAreValid(t *testing.T) {
	t.Parallel()
	plugins := t.TempDir()
	if out, err := exec.Command("go", "build", "-o", plugins, "./cmd/terraform-provider-mcpgate").CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	cliConfig := filepath.Join(t.TempDir(), "terraformrc")
	writeFile(t, cliConfig, fmt.Sprintf("provider_installation {\n  dev_overrides {\n    %q = %q\n  }\n}\n", Address, plugins))

	schemas := providerSchemas(t, newProtocolServer())
	examples := []string{"provider/provider.tf"}
	for name := range schemas.ResourceSchemas {
		examples = append(examples, "resources/"+name+"/resource.tf")
	}
	for name := range schemas.DataSourceSchemas {
		examples = append(examples, "data-sources/"+name+"/data-source.tf")
	}
	for name := range schemas.EphemeralResourceSchemas {
		examples = append(examples, "ephemeral-resources/"+name+"/ephemeral-resource.tf")
	}
	for _, example := range examples {
		t.Run(example, func(t *testing.T) {
			dir := t.TempDir()
			for _, source := range []string{"provider", filepath.Dir(example)} {
				for _, file := range must(filepath.Glob(filepath.Join("../examples", source, "*.tf"))) {
					writeFile(t, filepath.Join(dir, filepath.Base(file)), string(must(os.ReadFile(file))))
				}
			}
			if _, err := os.Stat(filepath.Join("../examples", example)); err != nil {
				t.Fatalf("the docs need this example: %v", err)
			}
			for _, args := range [][]string{{"validate", "-no-color"}, {"fmt", "-check", "-diff"}} {
				cmd := exec.Command("terraform", args...)
				cmd.Dir, cmd.Env = dir, append(os.Environ(), "TF_CLI_CONFIG_FILE="+cliConfig, "CHECKPOINT_DISABLE=1")
				if out, err := cmd.CombinedOutput(); err != nil {
					t.Errorf("terraform %s: %v\n%s", args[0], err, out)
				}
			}
		})
	}
}

func TestImportExamplesAreValid(t *testing.T) {
	for _, kind := range model.Kinds {
		script, err := os.ReadFile(filepath.Join("../examples/resources", resourceType(kind), "import.sh"))
		if err != nil {
			t.Fatal(err)
		}
		command := regexp.MustCompile(`(?m)^terraform import ` + resourceType(kind) + `\.\w+ (\S+)$`).FindSubmatch(script)
		if command == nil {
			t.Errorf("the import example of %s has no import command", kind.Name)
		} else if _, err := kind.ParseID(string(command[1])); err != nil {
			t.Error(err)
		}
	}
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}
