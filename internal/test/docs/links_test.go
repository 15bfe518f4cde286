package docs

import (
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestLinksLeadSomewhere(t *testing.T) {
	// The provider's descriptions have links too, which only docs/ shows in place.
	for _, p := range slices.Concat(pages(t), pagesLike(t, "docs/*resources/*.md"), pagesLike(t, "docs/data-sources/*.md")) {
		for _, link := range p.links {
			if err := checkLink(p.path, link); err != nil {
				t.Errorf("%s: the link %s: %v", p.path, link, err)
			}
		}
	}
}

func TestTheREADMELinksEveryGuide(t *testing.T) {
	readme := pagesLike(t, "README.md")[0]
	for _, guide := range pagesLike(t, "templates/guides/*.md") {
		if !slices.Contains(readme.links, published(guide.path)) {
			t.Errorf("README.md has no link to %s", published(guide.path))
		}
	}
}

func TestNamedFilesExist(t *testing.T) {
	for _, p := range pages(t) {
		for _, span := range p.spans {
			if err := checkFileName(span); err != nil {
				t.Errorf("%s: %v", p.path, err)
			}
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	wantFindings(t, func(source string) error {
		p := parse("templates/guides/policy.md", []byte(source))
		return checkLink(p.path, p.links[0])
	}, map[string]string{
		"[a](review.md#mcpgate-diff)":               "",
		"[a](../index.md#omitted-empty-and-null)":   "",
		"[a](../resources/grant.md)":                "",
		"[a](#the-decision)":                        "",
		"[a](https://example.com/nothing.md)":       "",
		"[a](reviews.md)":                           "no such file",
		"[a](review.md#diff)":                       "no such heading",
		"[a](#decision)":                            "no such heading",
		"| a |\n|---|\n| [a](../resources/no.md) |": "no such file",
		`<img src="consent.png">`:                   "no such file",
	})
	wantFindings(t, checkFileName, map[string]string{
		"internal/policy":       "",
		"internal/*test":        "",
		"tools/call":            "",
		"internal/policy/no.go": "no file",
	})
}

// published returns where a page is read, which is what its links start from.
func published(file string) string {
	if rest, ok := strings.CutPrefix(file, "templates/"); ok {
		return "docs/" + strings.TrimSuffix(rest, ".tmpl")
	}
	return file
}

// written is the reverse, so that a stale docs/ neither hides a fault nor makes one.
func written(file string) string {
	if file == "docs/index.md" {
		return "templates/index.md.tmpl"
	}
	if rest, ok := strings.CutPrefix(file, "docs/guides/"); ok {
		return "templates/guides/" + rest
	}
	return file
}

func checkLink(from, link string) error {
	u, err := url.Parse(link)
	if err != nil || u.IsAbs() {
		return err
	}
	target := from
	if u.Path != "" {
		target = written(path.Join(path.Dir(published(from)), u.Path))
	}
	if _, err := fs.Stat(repo, target); err != nil || u.Fragment == "" {
		return err
	}
	source, err := fs.ReadFile(repo, target)
	if err != nil {
		return err
	}
	var anchors []string
	for _, heading := range parse(target, source).headings {
		anchors = append(anchors, anchor(heading))
	}
	for _, match := range htmlAnchor.FindAllSubmatch(source, -1) {
		anchors = append(anchors, string(match[1]))
	}
	if !slices.Contains(anchors, u.Fragment) {
		return fmt.Errorf("%s has no such heading, only %q", target, anchors)
	}
	return nil
}

var (
	htmlAnchor  = regexp.MustCompile(`<a id="([^"]*)"`)
	punctuation = regexp.MustCompile(`[^\pL\pN_ -]`)
	// MCP has methods under tools/ too, so a name there needs an extension or a second slash.
	fileName = regexp.MustCompile(`^(?:(?:daemon|deploy|examples|internal|provider|templates)/\S+|tools/\S+[./]\S+)$`)
)

// anchor is GitHub's name for a heading.
func anchor(heading string) string {
	return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
}

// checkFileName passes all that is not a path in the repository.
func checkFileName(span string) error {
	if !fileName.MatchString(span) {
		return nil
	}
	if found, _ := fs.Glob(repo, path.Clean(span)); len(found) == 0 { // a bad pattern finds nothing
		return fmt.Errorf("no file is named %s", span)
	}
	return nil
}
