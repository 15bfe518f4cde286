// Package lockfile reads and writes the file of pins that a team commits.
// Terraform reads it with jsondecode(file(PATH)).pins["HOST/SERVER"].
package lockfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	format   = 1
	maxBytes = 256 << 20
)

// File holds, by "HOST/SERVER" and then by tool, the digests and the definitions
// that they stand for. The definitions are there to be read in a pull request.
type File struct {
	Format      int                                  `json:"format"`
	Pins        map[string]map[string]string         `json:"pins"`
	Definitions map[string]map[string]jsontext.Value `json:"definitions"`
}

// New returns an empty file.
func New() *File {
	return &File{Format: format, Pins: map[string]map[string]string{}, Definitions: map[string]map[string]jsontext.Value{}}
}

// Read reads a file. If there is none, the error is [os.ErrNotExist].
func Read(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	f := New()
	f.Format = 0
	err = json.UnmarshalRead(textfile.NewReader(io.LimitReader(file, maxBytes)), f)
	switch {
	case f.Format > format:
		return nil, fmt.Errorf("%s has format %d, and this mcpgate reads %d: upgrade mcpgate", path, f.Format, format)
	case err != nil || f.Format != format || f.Pins == nil || f.Definitions == nil:
		return nil, fmt.Errorf("%s is not a lock file in JSON of at most 256 MiB (is there a merge conflict?): restore it, or remove it and run `mcpgate tools lock`", path)
	}
	return f, nil
}

// Pin replaces a server's pins with its present tools.
func (f *File) Pin(server model.Ref, tools []*classify.Tool) {
	pins, definitions := map[string]string{}, map[string]jsontext.Value{}
	for _, tool := range tools {
		pins[tool.Name], definitions[tool.Name] = tool.Digest, jsontext.Value(tool.Text)
	}
	f.Pins[server.ID()], f.Definitions[server.ID()] = pins, definitions
}

// Encode returns the file's text, which is the same for the same tools.
func (f *File) Encode() ([]byte, error) {
	data, err := json.Marshal(f, json.Deterministic(true), jsontext.WithIndent("  "))
	return append(plain.EscapeInvisible(data), '\n'), err
}

// Write replaces the file in one step, so that a failure loses nothing.
func (f *File) Write(path string) error {
	data, err := f.Encode()
	if err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(path), ".mcpgate-lock-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.Write(data)
	if err := errors.Join(err, temp.Chmod(0o644), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

// Readable lays a definition out on lines, for comparing.
func Readable(text string) string {
	value := jsontext.Value(text)
	if text == "" || value.Canonicalize(jsontext.CanonicalizeRawInts(false)) != nil || value.Indent(jsontext.WithIndent("  ")) != nil {
		return ""
	}
	return string(plain.EscapeInvisible(value)) + "\n"
}
