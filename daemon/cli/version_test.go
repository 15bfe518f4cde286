package cli

import (
	"runtime"
	"strings"
	"testing"
)

func TestVersion(t *testing.T) {
	if out, _ := run(t, 0, "version"); !strings.HasPrefix(out, "mcpgate 1.2.3\n"+runtime.Version()) || !strings.Contains(out, "store format 1") {
		t.Errorf("got %q", out)
	}
}

func TestCompletionKnowsThreeShells(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish"} {
		if out, _ := run(t, 0, "completion "+shell); !strings.Contains(out, "mcpgate "+completeCommand) {
			t.Errorf("%s: %q", shell, out)
		}
	}
	if _, stderr := run(t, 2, "completion csh"); !strings.Contains(stderr, "fish") {
		t.Errorf("got %q", stderr)
	}
	// Unlike bash, the other two keep a flag and its value in one word.
	if out, _ := run(t, 0, completeCommand+" diff --format=m"); out != "--format=markdown\n" {
		t.Errorf("got %q", out)
	}
}
