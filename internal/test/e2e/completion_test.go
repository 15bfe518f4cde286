package e2e

import (
	"os"
	"strings"
	"testing"
)

func TestBashCompletes(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.Setenv("PATH", w.Bin+string(os.PathListSeparator)+w.Getenv("PATH"))
	// It calls whichever function the script registers, as bash does on Tab.
	const script = `eval "$(mcpgate completion bash)"
		spec=$(complete -p mcpgate) && spec=${spec#*-F }
		COMP_WORDS=(mcpgate "$@") COMP_CWORD=$#
		"${spec%% *}"; echo "${COMPREPLY[*]}"`
	// Words are parted as bash parts them.
	for line, want := range map[string]string{
		"se":                              "serve session",
		"session ":                        "list revoke",
		"session --endpoint list r":       "revoke",
		"session list --all --endp":       "--endpoint",
		"session list --format ":          "json table text",
		"diff --format =":                 "json markdown text",
		"diff --format = m":               "markdown",
		"diff --format=m":                 "markdown",
		"diff --format = json --fail":     "--fail-on",
		"serve --otlp":                    "--otlp-endpoint",
		"completion ":                     "bash fish zsh",
		"completion bash ":                "",
		"serve --data-dir ":               "",
		"nonsense ":                       "",
		"session $(echo${IFS}list) --for": "",
	} {
		if got := w.run("bash", append([]string{"-c", script, "bash"}, strings.Split(line, " ")...)...); got != want {
			t.Errorf("mcpgate %s<Tab> offers %q, want %q", line, got, want)
		}
	}
}
