package release

import (
	"regexp"
	"strings"
	"testing"
)

var (
	helpUsage   = regexp.MustCompile(`(?m)^Usage: (.*)`)
	helpCommand = regexp.MustCompile(`^  ([a-z][a-z-]*(?: [a-z][a-z-]*)*)(?:  |$)`)
	helpFlag    = regexp.MustCompile(`^ {2,6}(?:(-\w), )?(--[\w-]+)(=\S+)?`)
	helpEnv     = regexp.MustCompile(`\$[A-Z_]+`)
	// A default of one word is a value. A longer one is prose, and free to change.
	helpDefault = regexp.MustCompile(`\(default: (\S+)\)`)
	// A placeholder is in capitals. Anything else after "=" is the default.
	placeholder = regexp.MustCompile(`^=[A-Z][A-Z0-9|,.]*$`)
	optional    = regexp.MustCompile(` \[[^]]*\]+`)
)

// parseHelp returns what a page of help promises, and the commands that it lists.
func parseHelp(help string) (promises facts, commands []string) {
	promises = facts{}
	if usage := helpUsage.FindStringSubmatch(help); usage != nil {
		// What is left is required, so an addition to it is a change too.
		promises.add("usage: %s", optional.ReplaceAllString(usage[1], ""))
		for _, argument := range optional.FindAllString(usage[1], -1) {
			promises.add("takes%s", argument)
		}
	}
	descriptions := map[string]string{}
	var section, flag string
	for _, line := range strings.Split(help, "\n") {
		if !strings.HasPrefix(line, " ") {
			section, flag = line, ""
		} else if m := helpFlag.FindStringSubmatch(line); m != nil {
			flag = m[2]
			addFlag(promises, flag, m[1], m[3])
		} else if m := helpCommand.FindStringSubmatch(line); m != nil && section == "Commands:" {
			commands = append(commands, m[1])
		}
		if flag != "" {
			descriptions[flag] += " " + strings.TrimSpace(line)
		}
	}
	for flag, description := range descriptions {
		for _, name := range helpEnv.FindAllString(description, -1) {
			promises.add("%s reads %s", flag, name)
		}
		if m := helpDefault.FindStringSubmatch(description); m != nil {
			promises.add("%s defaults to %s", flag, m[1])
		}
	}
	return promises, commands
}

func addFlag(promises facts, name, short, value string) {
	if short != "" {
		promises.add("%s is also %s", name, short)
	}
	if value == "" {
		promises.add("%s is a switch", name)
		return
	}
	promises.add("%s takes a value", name)
	if !placeholder.MatchString(value) {
		promises.add("%s defaults to %s", name, strings.Trim(value, `="`))
	}
}

// readHelp returns the promises of every command that a CLI's help leads to, by command.
func readHelp(t *testing.T, v *version) map[string]facts {
	t.Helper()
	w := newWorkspace(t)
	pages := map[string]facts{}
	for queue := []string{""}; len(queue) > 0; queue = queue[1:] {
		command := queue[0]
		if _, ok := pages[command]; ok {
			continue
		}
		promises, commands := parseHelp(run(t, w.mcpgate(v, strings.Fields(command+" --help")...)))
		pages[command] = promises
		queue = append(queue, commands...)
	}
	return pages
}

func TestFlags(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		was, is := readHelp(t, released), readHelp(t, today)
		if !was["serve"]["--listen reads $MCPGATE_LISTEN"] || !was["audit list"]["--limit defaults to 1000"] {
			t.Fatalf("the release's help was misread: %v", was)
		}
		for command, promises := range was {
			requireKept(t, "mcpgate "+command, promises, is[command])
		}
	})
}

func TestCompareHelp(t *testing.T) {
	const released = `Usage: mcpgate audit --host=NAME [<id>] [flags]

Commands:
  audit list    Print the newest
                matching records.

Flags:
  -n, --limit=1000     How many ($MCPGATE_LIMIT).
      --all            All of them.

Daemon
  --listen=ADDR    Its address (default:
                   127.0.0.1:8001).
`
	was, commands := parseHelp(released)
	wantLines(t, commands, "audit list")
	for _, tt := range []struct{ name, from, to, want string }{
		{"new flag", "Flags:\n", "Flags:\n      --new    New.\n", ""},
		{"other words", "All of them", "Every one", ""},
		{"removed flag", "--all", "--any", "--all is a switch"},
		{"switch takes a value", "--all", "--all=WHAT", "--all is a switch"},
		{"short name", "-n,", "-l,", "--limit is also -n"},
		{"default", "1000", "100", "--limit defaults to 1000"},
		{"default in the description", "8001", "9001", "--listen defaults to 127.0.0.1:8001"},
		{"variable", "$MCPGATE_LIMIT", "$MCPGATE_MAX", "--limit reads $MCPGATE_LIMIT"},
		{"newly required flag", "--host=NAME", "--host=NAME --why=TEXT", "usage: mcpgate audit --host=NAME"},
		{"optional argument", " [<id>]", "", "takes [<id>]"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			is, _ := parseHelp(strings.Replace(released, tt.from, tt.to, 1))
			if got := strings.Join(lost(was, is), "\n"); got != tt.want {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}
