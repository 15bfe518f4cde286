package release

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
)

// parseSource parses a version's Go files, other than tests and tools, by path.
func parseSource(t *testing.T, v *version) map[string]*ast.File {
	t.Helper()
	files := map[string]*ast.File{}
	for _, name := range v.files {
		if strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") && !strings.HasPrefix(name, "tools/") {
			text, err := os.ReadFile(filepath.Join(v.dir, name))
			check(t, err)
			files[name] = parseGo(t, name, string(text))
		}
	}
	return files
}

func parseGo(t *testing.T, name, text string) *ast.File {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
	check(t, err)
	return file
}

// publicPackages returns the files of the packages that another module can import, by directory.
func publicPackages(files map[string]*ast.File) map[string][]*ast.File {
	packages := map[string][]*ast.File{}
	for name, file := range files {
		dir := path.Dir(name)
		if file.Name.Name != "main" && !slices.Contains(strings.Split(dir, "/"), "internal") {
			packages[dir] = append(packages[dir], file)
		}
	}
	return packages
}

// jsonTags lists the JSON tags of a package's exported structs, which apidiff ignores.
func jsonTags(files ...*ast.File) facts {
	tags := facts{}
	for _, file := range files {
		var typeName *ast.Ident
		ast.Inspect(file, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.FuncDecl, *ast.ValueSpec:
				return false
			case *ast.TypeSpec:
				typeName = node.Name
				return typeName.IsExported()
			case *ast.Field:
				if node.Tag == nil {
					break
				}
				if tag, ok := reflect.StructTag(strings.Trim(node.Tag.Value, "`")).Lookup("json"); ok {
					tags.add("%s.%s has the JSON tag %s", typeName, node.Names, tag)
				}
			}
			return true
		})
	}
	return tags
}

// incompatibleChanges returns what apidiff says of a package in two modules.
//
// apidiff identifies a type of another package by its import path. No exported
// name exposes an internal type, so internal packages can move unreported.
func incompatibleChanges(t *testing.T, releasedModule, todayModule, dir string) string {
	t.Helper()
	apidiff, err := buildAPIDiff()
	check(t, err)
	was, is := exportData(t, releasedModule, dir), exportData(t, todayModule, dir)
	return strings.TrimSpace(run(t, exec.CommandContext(t.Context(), apidiff, "-incompatible", was, is)))
}

// buildAPIDiff returns the path of the apidiff that tools/go.mod pins.
var buildAPIDiff = sync.OnceValues(func() (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	program, err := output(exec.Command("go", "-C", filepath.Join(root, "tools"), "tool", "-n", "apidiff"))
	return strings.TrimSpace(program), err
})

// exportData writes the file that "apidiff -w" would, and returns its path: a line
// with the import path, then the compiler's export data. apidiff takes seconds to
// check every dependency from source, while the build has already cached this data.
func exportData(t *testing.T, module, dir string) string {
	t.Helper()
	listed := run(t, exec.CommandContext(t.Context(), "go", "-C", module, "list", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./"+dir))
	importPath, compiledPath, _ := strings.Cut(strings.TrimSpace(listed), " ")
	compiled, err := os.ReadFile(compiledPath)
	check(t, err)
	_, rest, hasStart := strings.Cut(string(compiled), "\n$$B\n")
	data, _, hasEnd := strings.Cut(rest, "\n$$\n")
	if !hasStart || !hasEnd {
		t.Fatalf("%s has no export data between $$B and $$: has Go's format changed?", compiledPath)
	}
	file := filepath.Join(t.TempDir(), "export")
	check(t, os.WriteFile(file, []byte(importPath+"\n"+data), 0o600))
	return file
}

func TestGoAPI(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		was, is := publicPackages(parseSource(t, released)), publicPackages(parseSource(t, today))
		if len(jsonTags(was["daemon/txntoken"]...)) == 0 {
			t.Fatal("the release's source was misread: daemon/txntoken has JSON tags")
		}
		for dir, files := range was {
			t.Run(dir, func(t *testing.T) {
				if changes := incompatibleChanges(t, released.dir, today.dir, dir); changes != "" {
					t.Error(changes)
				}
				wantLines(t, lost(jsonTags(files...), jsonTags(is[dir]...)))
			})
		}
	})
}

func TestCompareGoAPI(t *testing.T) {
	const released = `package api

import "example.com/m/internal/a"

type Config struct {
	Listen string
	state  a.State
}`
	module := func(api string) string {
		w := newWorkspace(t)
		w.write("go.mod", "module example.com/m\n")
		w.write("api.go", api)
		for _, dir := range []string{"internal/a", "internal/moved/a"} {
			check(t, os.MkdirAll(filepath.Join(w.dir, dir), 0o700))
			w.write(dir+"/a.go", "package a\n\ntype State struct{}\n")
		}
		return w.dir
	}
	for _, tt := range []struct{ name, from, to, want string }{
		{"moved internal package", "internal/a", "internal/moved/a", ""},
		{"new field", "Listen", "Listen, New", ""},
		{"removed field", "Listen", "Address", "- Config.Listen: removed"},
		{"changed field", "string", "int", "- Config.Listen: changed from string to int"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			if got := incompatibleChanges(t, module(released), module(strings.Replace(released, tt.from, tt.to, 1)), "."); got != tt.want {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}

func TestCompareJSONTags(t *testing.T) {
	const released = "package p\ntype Claims struct { Tool string `json:\"tool\"` }\ntype key struct { ID string `json:\"kid\"` }"
	for _, tt := range []struct {
		name, from, to string
		want           []string
	}{
		{"unexported type", `"kid"`, `"id"`, nil},
		{"exported type", `"tool"`, `"name"`, []string{"Claims.[Tool] has the JSON tag tool"}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			today := strings.Replace(released, tt.from, tt.to, 1)
			wantLines(t, lost(jsonTags(parseGo(t, "p.go", released)), jsonTags(parseGo(t, "p.go", today))), tt.want...)
		})
	}
}
