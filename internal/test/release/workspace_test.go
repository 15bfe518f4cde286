package release

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const requireProvider = `terraform {
  required_providers {
    mcpgate = { source = "mcpgate/mcpgate" }
  }
}
`

// workspace is a directory in which programs run, with none of the user's settings.
type workspace struct {
	t   *testing.T
	dir string
	env []string
}

func newWorkspace(t *testing.T) *workspace {
	dir := t.TempDir()
	return &workspace{t: t, dir: dir, env: []string{
		"PATH=" + os.Getenv("PATH"),
		"HOME=" + os.Getenv("HOME"), // a version manager's shim for terraform needs it
		"XDG_CONFIG_HOME=" + dir,
		"XDG_CACHE_HOME=" + dir,
		"TF_CLI_CONFIG_FILE=" + filepath.Join(dir, "terraformrc"),
		"TF_CLI_ARGS=-no-color",
		"TF_INPUT=0",
		"CHECKPOINT_DISABLE=1", // or Terraform asks the network for its latest version
	}}
}

func (w *workspace) setenv(name, value string) { w.env = append(w.env, name+"="+value) }

func (w *workspace) write(name, text string) {
	w.t.Helper()
	check(w.t, os.WriteFile(filepath.Join(w.dir, name), []byte(text), 0o600))
}

// command prepares a program, which is killed when the test ends.
func (w *workspace) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(w.t.Context(), program, args...)
	cmd.Dir, cmd.Env = w.dir, w.env
	return cmd
}

// mcpgate prepares a command of a version's CLI.
func (w *workspace) mcpgate(v *version, args ...string) *exec.Cmd {
	return w.command(filepath.Join(v.bin, "mcpgate"), args...)
}

// terraform runs Terraform with a version's provider, and returns its standard output.
func (w *workspace) terraform(provider *version, args ...string) string {
	w.t.Helper()
	w.write("terraformrc", fmt.Sprintf("provider_installation {\n  dev_overrides {\n    \"mcpgate/mcpgate\" = %q\n  }\n}\n", provider.bin))
	return run(w.t, w.command("terraform", args...))
}
