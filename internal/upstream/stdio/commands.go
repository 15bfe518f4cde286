package stdio

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	fileFormat   = 1
	maxFileBytes = 1 << 20
)

// File is the operator's list of the programs that servers may name.
type File struct {
	Format   int                `json:"format"`
	Commands map[string]Command `json:"commands"`
}

// Command is one way to run a program.
type Command struct {
	Program   string            `json:"program"`
	Args      []string          `json:"args,omitzero"`
	Directory string            `json:"directory,omitzero"`
	Env       map[string]string `json:"env,omitzero"`
	// SettableEnv names the variables that a server may set. Any other, such as
	// LD_PRELOAD, could let an admin token run code.
	SettableEnv []string `json:"settable_env,omitzero"`
	// Hosts may use the command. Nil means all.
	Hosts []string `json:"hosts,omitzero"`
	// SHA256 pins the program. It is a pointer so that an empty pin is an error.
	SHA256 *string `json:"sha256,omitzero"`
}

// ReadCommands reads and checks a commands file.
func ReadCommands(path string) (map[string]Command, error) {
	opened, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	data, err := io.ReadAll(io.LimitReader(textfile.NewReader(opened), maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than the limit of 1 MiB", path)
	}
	var head struct {
		Format int `json:"format"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, explain(path, data, err)
	}
	if head.Format > fileFormat {
		return nil, fmt.Errorf("%s has format %d, and this mcpgate reads format %d: upgrade mcpgate", path, head.Format, fileFormat)
	} else if head.Format != fileFormat {
		return nil, fmt.Errorf(`%s does not state its format: write it like {"format": 1, "commands": {...}}`, path)
	}
	var file File
	if err := json.Unmarshal(data, &file, json.RejectUnknownMembers(true)); err != nil {
		return nil, explain(path, data, err)
	}
	// A template that lacks a value must not turn a pin or a list of hosts off.
	for tokens := jsontext.NewDecoder(bytes.NewReader(data)); ; {
		token, err := tokens.ReadToken()
		if err != nil {
			break
		}
		if token.Kind() == jsontext.KindNull {
			return nil, errorAt(path, data, tokens.InputOffset(), fmt.Sprintf("%.200q is null: give a value, or leave it out", tokens.StackPointer()))
		}
	}
	var problems []error
	for _, name := range slices.Sorted(maps.Keys(file.Commands)) {
		file.Commands[name].check(name, func(field string, err error) {
			if err != nil {
				problems = append(problems, fmt.Errorf("%s: command %.80q: %s: %w", path, name, field, err))
			}
		})
	}
	return file.Commands, errors.Join(problems...)
}

// explain gives the place of a decoding error. It quotes no value, since one may be a secret.
func explain(path string, data []byte, err error) error {
	offset, what := int64(0), `it is not valid JSON: use UTF-8 and double quotes, write \ as \\, and remove comments and trailing commas`
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset = syntax.ByteOffset
		if errors.Is(err, jsontext.ErrDuplicateName) {
			what = fmt.Sprintf("%.200q is given twice: remove one", syntax.JSONPointer)
		} else if errors.Is(err, io.ErrUnexpectedEOF) {
			what = "the JSON ends early: close every brace, bracket and quote"
		}
	} else if meaning, ok := errors.AsType[*json.SemanticError](err); ok {
		offset = meaning.ByteOffset
		if errors.Is(err, json.ErrUnknownName) {
			what = fmt.Sprintf("%.200q is not known: the file has format and commands, and a command has program, args, directory, env, settable_env, hosts and sha256", meaning.JSONPointer)
		} else if meaning.GoType != nil {
			kinds := map[reflect.Kind]string{reflect.String: "a string", reflect.Slice: "a list of strings", reflect.Int: "a whole number", reflect.Map: "an object", reflect.Struct: "an object"}
			what = fmt.Sprintf("the value at %.200q must be %s", meaning.JSONPointer, kinds[meaning.GoType.Kind()])
		}
	}
	return errorAt(path, data, offset, what)
}

func errorAt(path string, data []byte, offset int64, what string) error {
	return fmt.Errorf("%s, line %d: %s", path, 1+bytes.Count(data[:min(int(offset), len(data))], []byte("\n")), what)
}

func (c Command) check(name string, report func(field string, err error)) {
	report("name", model.CheckName(name))
	if !filepath.IsAbs(c.Program) {
		report("program", errors.New("give an absolute path, like /usr/bin/node; PATH is not searched"))
	}
	if c.Directory != "" && !filepath.IsAbs(c.Directory) {
		report("directory", errors.New("give an absolute path"))
	}
	for variable := range c.Env {
		report("env", model.CheckEnvName(variable))
	}
	for _, variable := range c.SettableEnv {
		report("settable_env", model.CheckEnvName(variable))
		for fixed := range c.Env {
			if strings.EqualFold(fixed, variable) { // as Windows compares them
				report("settable_env", fmt.Errorf("%q is fixed by env: remove it from one of the two", variable))
			}
		}
	}
	if c.Hosts != nil && len(c.Hosts) == 0 {
		report("hosts", errors.New("the list is empty: name a host, or leave it out to allow all"))
	}
	for _, host := range c.Hosts {
		report("hosts", model.CheckName(host))
	}
	if c.SHA256 != nil {
		if sum, err := hex.DecodeString(*c.SHA256); err != nil || len(sum) != sha256.Size {
			report("sha256", errors.New("give the 64 hexadecimal digits that sha256sum prints"))
		}
	}
	texts := slices.Concat([]string{c.Program, c.Directory}, c.Args, slices.Collect(maps.Values(c.Env)))
	if strings.ContainsRune(strings.Join(texts, ""), 0) {
		report("program, args, directory or env", errors.New("a value holds a NUL: remove it"))
	}
}

// commandFor returns the command of a server, if the operator allows it as declared.
func (p *Pool) commandFor(srv *model.Server) (Command, error) {
	c, ok := p.cfg.Commands[srv.Command]
	if !ok || c.Hosts != nil && !slices.Contains(c.Hosts, srv.Host) {
		return c, notSent("the daemon has no command %q for this host; its operator can add one to the --commands file", srv.Command)
	}
	for name := range srv.Env {
		if !slices.Contains(c.SettableEnv, name) {
			return c, notSent("its env_wo sets %s, which the command's settable_env in the --commands file does not list", name)
		}
	}
	return c, nil
}
