package release

import (
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	codeType = regexp.MustCompile(`^(\w+\.)?(Reason|Code)$`)
	codeName = regexp.MustCompile(`^([Rr]eason|Warn)[A-Z]`)
	codeSpan = regexp.MustCompile("`([a-z_]+)`")
)

// sourceStrings is the strings in Go source, wherever they are.
type sourceStrings struct {
	// Each set is a part of the one before it. Codes are the constants whose type or
	// name marks them as a reason, an error of the admin API or a warning.
	literals, constants, codes facts
}

func findStrings(files ...*ast.File) sourceStrings {
	s := sourceStrings{literals: facts{}, constants: facts{}, codes: facts{}}
	for _, file := range files {
		for node := range ast.Preorder(file) {
			if text, ok := stringLiteral(node); ok {
				s.literals[text] = true
			}
			if decl, ok := node.(*ast.GenDecl); ok && decl.Tok == token.CONST {
				for _, spec := range decl.Specs {
					s.addConstants(spec.(*ast.ValueSpec))
				}
			}
		}
	}
	return s
}

func (s sourceStrings) addConstants(spec *ast.ValueSpec) {
	typed := spec.Type != nil && codeType.MatchString(types.ExprString(spec.Type))
	for i, value := range spec.Values {
		if text, ok := stringLiteral(value); ok {
			s.constants[text] = true
			if typed || codeName.MatchString(spec.Names[i].Name) {
				s.codes[text] = true
			}
		}
	}
}

func stringLiteral(node ast.Node) (string, bool) {
	literal, ok := node.(*ast.BasicLit)
	if !ok || literal.Kind != token.STRING {
		return "", false
	}
	text, err := strconv.Unquote(literal.Value)
	return text, err == nil
}

// documented returns those of codes that a version's docs/ shows as code.
func documented(t *testing.T, v *version, codes facts) facts {
	t.Helper()
	found := facts{}
	for _, name := range v.files {
		if !strings.HasPrefix(name, "docs/") || !strings.HasSuffix(name, ".md") {
			continue
		}
		text, err := os.ReadFile(filepath.Join(v.dir, name))
		check(t, err)
		for _, span := range codeSpan.FindAllStringSubmatch(string(text), -1) {
			if codes[span[1]] {
				found[span[1]] = true
			}
		}
	}
	return found
}

func TestReasonCodes(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		was := findStrings(slices.Collect(maps.Values(parseSource(t, released)))...)
		is := findStrings(slices.Collect(maps.Values(parseSource(t, today)))...)
		if !was.codes["no_grant"] {
			t.Fatalf("the release's source was misread: %v", was.codes)
		}
		for _, code := range lost(was.codes, is.constants) {
			t.Errorf("no constant has the released code %q", code)
		}

		codes := maps.Clone(was.codes)
		for _, code := range released.fixtureLines(t, "codes.txt") {
			codes[code] = true
			if !was.literals[code] {
				t.Errorf("codes.txt lists %q, which the release does not have", code)
			} else if !is.literals[code] {
				t.Errorf("no string in the source is the released code %q", code)
			}
		}
		requireKept(t, "codes in docs/", documented(t, released, codes), documented(t, today, codes))
	})
}

func TestCompareCodes(t *testing.T) {
	const released = `package p

const (
	NoGrant policy.Reason = "no_grant"
	reasonTimeout = "upstream_timeout"
	header = "Accept"
)`
	for _, tt := range []struct {
		name, from, to string
		want           []string
	}{
		{"renamed constant and type", "NoGrant policy.Reason", "Ungranted model.Why", nil},
		{"not a code", "Accept", "Allow", nil},
		{"typed code", "no_grant", "ungranted", []string{"no_grant"}},
		{"named code", "upstream_timeout", "timeout", []string{"upstream_timeout"}},
		{"only in a comment", "NoGrant", "// NoGrant", []string{"no_grant"}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			today := parseGo(t, "p.go", strings.Replace(released, tt.from, tt.to, 1))
			wantLines(t, lost(findStrings(parseGo(t, "p.go", released)).codes, findStrings(today).constants), tt.want...)
		})
	}
}
