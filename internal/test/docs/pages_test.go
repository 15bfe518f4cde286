package docs

import (
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

var repo = os.DirFS("../../..")

// page is what a Markdown file holds that can go stale.
type page struct {
	path     string
	headings []string
	links    []string
	spans    []string // code within a line
	blocks   []block
}

// block is a block of code. An indented one has no language.
type block struct{ language, text string }

// pages reads all the documentation that is written by hand.
func pages(t *testing.T) []page {
	t.Helper()
	var all []page
	for _, pattern := range []string{"README.md", "templates/*.tmpl", "templates/guides/*.md", "examples/*/README.md"} {
		all = append(all, pagesLike(t, pattern)...)
	}
	return all
}

func pagesLike(t *testing.T, pattern string) []page {
	t.Helper()
	paths, err := fs.Glob(repo, pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("no page is like %s: %v", pattern, err)
	}
	var all []page
	for _, path := range paths {
		source, err := fs.ReadFile(repo, path)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, parse(path, source))
	}
	return all
}

var (
	frontMatter = regexp.MustCompile(`(?s)\A---\n.*?\n---\n`)
	htmlLink    = regexp.MustCompile(`\b(?:src|href)="([^"]*)"`)
	markdown    = goldmark.New(goldmark.WithExtensions(extension.Table)).Parser()
)

func parse(path string, source []byte) page {
	source = frontMatter.ReplaceAll(source, nil)
	p := page{path: path}
	addHTML := func(html []byte) {
		for _, match := range htmlLink.FindAllSubmatch(html, -1) {
			p.links = append(p.links, string(match[1]))
		}
	}
	walk(markdown.Parse(text.NewReader(source)), func(node ast.Node) {
		switch n := node.(type) {
		case *ast.Heading:
			p.headings = append(p.headings, textOf(n, source))
		case *ast.Link:
			p.links = append(p.links, string(n.Destination))
		case *ast.Image:
			p.links = append(p.links, string(n.Destination))
		case *ast.HTMLBlock:
			addHTML(n.Lines().Value(source))
		case *ast.RawHTML:
			addHTML(n.Segments.Value(source))
		case *ast.CodeSpan:
			p.spans = append(p.spans, strings.ReplaceAll(textOf(n, source), "\n", " "))
		case *ast.CodeBlock:
			p.blocks = append(p.blocks, block{"", string(n.Lines().Value(source))})
		case *ast.FencedCodeBlock:
			p.blocks = append(p.blocks, block{string(n.Language(source)), string(n.Lines().Value(source))})
		}
	})
	return p
}

func walk(node ast.Node, visit func(ast.Node)) {
	visit(node)
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		walk(child, visit)
	}
}

func textOf(node ast.Node, source []byte) string {
	var b strings.Builder
	walk(node, func(node ast.Node) {
		if n, ok := node.(*ast.Text); ok {
			b.Write(n.Value(source))
		}
	})
	return b.String()
}

// checkBlocks runs a check on every block in one of the languages.
func checkBlocks(t *testing.T, check func(string) error, languages ...string) {
	t.Helper()
	found := false
	for _, p := range pages(t) {
		for _, b := range p.blocks {
			if !slices.Contains(languages, b.language) {
				continue
			}
			found = true
			if err := check(b.text); err != nil {
				t.Errorf("%s: %v\n%s", p.path, err, b.text)
			}
		}
	}
	if !found {
		t.Errorf("no page has a block in any of %q", languages)
	}
}

// wantFindings holds a check to a table of texts, each with a part of the error
// that it must give, or "" if it is right.
func wantFindings(t *testing.T, check func(string) error, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		switch err := check(text); {
		case want == "" && err != nil:
			t.Errorf("%s\nis right, but gave: %v", text, err)
		case want != "" && (err == nil || !strings.Contains(err.Error(), want)):
			t.Errorf("%s\ngave %v, want %q", text, err, want)
		}
	}
}

// A block in another language would escape every check.
func TestEveryBlockHasAKnownLanguage(t *testing.T) {
	for _, p := range pages(t) {
		for _, b := range p.blocks {
			switch b.language {
			case "", "shell", "console", "terraform", "hcl", "json", "go", "text":
			default:
				t.Errorf("%s: nothing checks %q. Add a check, or mark the block as text.", p.path, b.language)
			}
		}
	}
}
