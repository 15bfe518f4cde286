package rig

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

const providerProgram = "terraform-provider-mcpgate"

// Workspace is a Terraform working directory.
type Workspace struct {
	Dir string
	rig *Rig
}

// Workspace makes an empty working directory inside the rig.
func (r *Rig) Workspace(name string) (*Workspace, error) {
	if _, err := exec.LookPath("terraform"); err != nil {
		return nil, errors.New("terraform is not on PATH: install version 1.11 or later from https://developer.hashicorp.com/terraform/install")
	}
	w := &Workspace{Dir: filepath.Join(r.Dir, name), rig: r}
	return w, os.Mkdir(w.Dir, 0o700)
}

// MirrorProvider gives the rig a Terraform CLI configuration of its own, under
// which the built provider is the only one that can be installed.
func (r *Rig) MirrorProvider() error {
	mirror := filepath.Join(r.Dir, "providers")
	dir := filepath.Join(mirror, "registry.terraform.io", "mcpgate", "mcpgate", "0.1.0", runtime.GOOS+"_"+runtime.GOARCH)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := os.Symlink(r.Program(providerProgram), filepath.Join(dir, providerProgram)); err != nil {
		return err
	}
	config := filepath.Join(r.Dir, "terraformrc")
	r.Setenv("TF_CLI_CONFIG_FILE", config)
	return os.WriteFile(config, fmt.Appendf(nil, "provider_installation {\n  filesystem_mirror {\n    path = %q\n  }\n}\n", mirror), 0o600)
}

// Write creates or replaces a file.
func (w *Workspace) Write(name, text string) error {
	return os.WriteFile(filepath.Join(w.Dir, name), []byte(text), 0o600)
}

// CopyConfig copies the .tf files of a directory, and none of its state.
func (w *Workspace) CopyConfig(from string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".tf" {
			continue
		}
		text, err := os.ReadFile(filepath.Join(from, entry.Name()))
		if err != nil {
			return err
		}
		if err := w.Write(entry.Name(), string(text)); err != nil {
			return err
		}
	}
	return nil
}

// SetVariables sets the input variables of every later run, by hand too.
func (w *Workspace) SetVariables(values map[string]string) error {
	text, err := json.MarshalIndent(values, "", "  ")
	if err != nil {
		return err
	}
	return w.Write("terraform.tfvars.json", string(text)+"\n")
}

// Run runs a subcommand of terraform, without colour, and returns its [Output].
func (w *Workspace) Run(ctx context.Context, subcommand string, args ...string) (string, error) {
	cmd := w.rig.Command(ctx, "terraform", append([]string{subcommand, "-no-color"}, args...)...)
	cmd.Dir = w.Dir
	return Output(cmd)
}

// Apply runs init and apply, and returns the output of apply.
func (w *Workspace) Apply(ctx context.Context) (string, error) {
	if _, err := w.Run(ctx, "init", "-input=false"); err != nil {
		return "", err
	}
	return w.Run(ctx, "apply", "-input=false", "-auto-approve")
}
