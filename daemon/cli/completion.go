package cli

import (
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// completeCommand is what the scripts run, with the words up to the cursor. So
// a saved script stays right after an upgrade.
const completeCommand = "__complete"

// Each script offers file names where the command offers nothing.
var completionScripts = map[string]string{
	"bash": `_mcpgate() {
	local word
	COMPREPLY=()
	while IFS= read -r word; do
		COMPREPLY+=("${word#*=}") # bash takes what follows = for a word of its own
	done < <(mcpgate __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _mcpgate mcpgate
`,
	"zsh": `#compdef mcpgate
_mcpgate() {
	local -a found
	found=(${(f)"$(mcpgate __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#found )); then
		compadd -a found
	else
		compset -P '--*='
		_files
	fi
}
if [[ $funcstack[1] == _mcpgate ]]; then _mcpgate "$@"; else compdef _mcpgate mcpgate; fi
`,
	"fish": `function __mcpgate_complete
	set -l before (commandline -opc)
	set -e before[1]
	set -l word (commandline -ct)
	mcpgate __complete $before "$word" 2>/dev/null | string match -r '.+'
end
complete -c mcpgate -f -n '__mcpgate_complete >/dev/null' -a '(__mcpgate_complete)'
`,
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish. Load it with: source <(mcpgate completion bash)"`
}

func (c *completionCmd) Run(con console) error {
	_, err := io.WriteString(con.out, completionScripts[c.Shell])
	return err
}

// complete returns what the last of words could become.
func complete(node *kong.Node, words []string) []string {
	if len(words) == 0 {
		return nil
	}
	var awaiting *kong.Flag // the flag whose value comes next
	positionals := 0
	for _, word := range words[:len(words)-1] {
		child := slices.IndexFunc(node.Children, func(n *kong.Node) bool { return n.Name == word })
		switch {
		case word == "=": // from bash
		case awaiting != nil:
			awaiting = nil
		case strings.HasPrefix(word, "-") && word != "-":
			awaiting = flagWithValue(node, word)
		case child >= 0:
			node = node.Children[child]
		default:
			positionals++
		}
	}
	var all []string
	begun := words[len(words)-1]
	switch name, _, joined := strings.Cut(begun, "="); {
	case awaiting != nil:
		all, begun = choices(awaiting.Value), strings.TrimPrefix(begun, "=")
	case joined:
		if flag := flagWithValue(node, name); flag != nil {
			for _, value := range choices(flag.Value) {
				all = append(all, name+"="+value)
			}
		}
	case strings.HasPrefix(begun, "-"):
		for _, flag := range slices.Concat(node.AllFlags(true)...) {
			all = append(all, "--"+flag.Name)
		}
	case positionals < len(node.Positional):
		all = choices(node.Positional[positionals])
	case positionals == 0:
		for _, child := range node.Children {
			if !child.Hidden {
				all = append(all, child.Name)
			}
		}
	}
	all = slices.DeleteFunc(all, func(word string) bool { return word == "" || !strings.HasPrefix(word, begun) })
	slices.Sort(all)
	return all
}

func flagWithValue(node *kong.Node, word string) *kong.Flag {
	for _, flag := range slices.Concat(node.AllFlags(false)...) {
		if !flag.IsBool() && (word == "--"+flag.Name || word == "-"+string(flag.Short)) {
			return flag
		}
	}
	return nil
}

func choices(v *kong.Value) []string {
	if v.Enum == "" {
		return nil
	}
	return v.EnumSlice()
}
