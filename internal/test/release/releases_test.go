package release

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// releases lists the released commits, oldest first.
var releases = []string{
	"c5842fa40909715213a62fb9cc5008b5bfef5e60",
}

// version is the source and the programs of a release, or of the checkout.
type version struct {
	// dir is the root of the module, and bin the directory of its two programs.
	dir, bin string
	// files lists the source, with slashes, relative to dir.
	files []string
	// fixtures lists the directories of testdata that apply to a release.
	fixtures []string
}

var moduleRoot = sync.OnceValues(func() (string, error) {
	dir, err := output(exec.Command("go", "list", "-m", "-f", "{{.Dir}}"))
	return strings.TrimSpace(dir), err
})

// built holds the versions that this run has built, by commit. The checkout's key is "".
var built = map[string]*version{}

// eachRelease runs a test once for every release.
func eachRelease(t *testing.T, test func(t *testing.T, released, today *version)) {
	t.Helper()
	for _, commit := range releases {
		t.Run(commit[:7], func(t *testing.T) { test(t, build(t, commit), build(t, "")) })
	}
}

// build builds a release, or the checkout if commit is empty. Its paths are the
// same in every run, because Go's build cache is keyed by directory.
func build(t *testing.T, commit string) *version {
	t.Helper()
	if v, ok := built[commit]; ok {
		return v
	}
	root, err := moduleRoot()
	check(t, err)
	cache := filepath.Join(root, ".cache", "releases")
	v := &version{dir: root, bin: filepath.Join(cache, "bin")}
	source := os.DirFS(root)
	if commit != "" {
		v.dir = filepath.Join(cache, commit, "src")
		v.bin = filepath.Join(cache, commit, "bin")
		source, err = archive(root, commit)
		check(t, err)
		for _, earlier := range releases[:slices.Index(releases, commit)+1] {
			v.fixtures = append(v.fixtures, filepath.Join("testdata", earlier[:7]))
		}
	}
	// Listing the checkout also tells "go test" that its cached result depends on these files.
	v.files, err = listFiles(source)
	check(t, err)
	if commit != "" {
		check(t, extract(source, v.files, v.dir))
	}
	run(t, exec.CommandContext(t.Context(), "go", "-C", v.dir, "build", "-buildvcs=false", "-ldflags=-s -w",
		"-o", v.bin+string(filepath.Separator), "./daemon/cmd/mcpgate", "./provider/cmd/terraform-provider-mcpgate"))
	built[commit] = v
	return v
}

// archive returns the files of a commit.
func archive(repository, commit string) (fs.FS, error) {
	data, err := output(exec.Command("git", "-C", repository, "archive", "--format=zip", "-0", commit))
	if err != nil {
		return nil, fmt.Errorf("this test needs git and the released commit %s: run it in a full clone, or run "+
			"`git fetch --unshallow`; in GitHub Actions, give actions/checkout `fetch-depth: 0` (%w)", commit, err)
	}
	return zip.NewReader(strings.NewReader(data), int64(len(data)))
}

// listFiles leaves out hidden directories, test data and installed packages.
func listFiles(source fs.FS) ([]string, error) {
	var files []string
	err := fs.WalkDir(source, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == "." {
			return err
		}
		name := entry.Name()
		if !entry.IsDir() {
			files = append(files, path)
		} else if strings.HasPrefix(name, ".") || name == "testdata" || name == "node_modules" {
			return fs.SkipDir
		}
		return nil
	})
	return files, err
}

// extract writes the files that dir lacks or has changed, so that an edit to the
// copy of a release does not outlast one run.
func extract(source fs.FS, files []string, dir string) error {
	for _, file := range files {
		want, err := fs.ReadFile(source, file)
		if err != nil {
			return err
		}
		path := filepath.Join(dir, file)
		if got, err := os.ReadFile(path); err == nil && bytes.Equal(got, want) {
			continue
		}
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, want, 0o644)); err != nil {
			return err
		}
	}
	return nil
}

// fixture joins the release's files of testdata that have a name.
func (v *version) fixture(t *testing.T, name string) string {
	t.Helper()
	var all strings.Builder
	for _, dir := range v.fixtures {
		text, err := os.ReadFile(filepath.Join(dir, name))
		if !errors.Is(err, fs.ErrNotExist) {
			check(t, err)
			all.Write(text)
		}
	}
	if all.Len() == 0 {
		t.Fatalf("none of %q has %s", v.fixtures, name)
	}
	return all.String()
}

// fixtureLines returns the lines of a fixture that are neither blank nor comments.
func (v *version) fixtureLines(t *testing.T, name string) []string {
	t.Helper()
	return slices.DeleteFunc(strings.Split(v.fixture(t, name), "\n"), func(line string) bool {
		return line == "" || strings.HasPrefix(line, "#")
	})
}

// output returns a command's standard output. An error holds all that it printed.
func output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%s: %w\n%s%s", cmd, err, &stdout, &stderr)
	}
	return stdout.String(), nil
}

func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	text, err := output(cmd)
	check(t, err)
	return text
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAbsentCommitNamesTheRemedy(t *testing.T) {
	_, err := archive(t.TempDir(), strings.Repeat("0", 40))
	if err == nil || !strings.Contains(err.Error(), "git fetch --unshallow") {
		t.Errorf("got %v, want an error that names the remedy", err)
	}
}
