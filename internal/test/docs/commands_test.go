package docs

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	tfprovider "github.com/hashicorp/terraform-plugin-framework/provider"
	"mvdan.cc/sh/v3/syntax"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/cli"
	"github.com/mcpgate/terraform-provider-mcpgate/provider"
)

func TestCommandLinesAreValid(t *testing.T) {
	checkBlocks(t, checkScript, "", "shell")
	checkBlocks(t, checkTranscript, "console")
}

func TestNamedCommandsAndFlagsExist(t *testing.T) {
	for _, p := range pages(t) {
		for _, span := range p.spans {
			if err := checkMention(span); err != nil {
				t.Errorf("%s: `%s`: %v", p.path, span, err)
			}
		}
	}
}

func TestInvalidCommandLinesAreFound(t *testing.T) {
	wantFindings(t, checkScript, map[string]string{
		"mcpgate diff --format json - <plan.json # why":      "",
		"mcpgate user invite --host=a \\\n --human \"$H\" &": "",
		"git clone URL mcpgate && make -C mcpgate install":   "",
		"a -> (a diagram":                                     "",
		"mcpgate serve 'a":                                    "quote",
		"mcpgate sessions":                                    "unexpected argument sessions",
		"mcpgate session":                                     "no whole command",
		"cd a && mcpgate serve --port 1 &":                    "unknown flag --port",
		"A=$(mcpgate api-key issue)":                          "needs <name>",
		"mcpgate user invite --host acme":                     "needs --human",
		"mcpgate diff --format yaml":                          "--format takes",
		"mcpgate serve --max-depth deep":                      "--max-depth",
		"mcpgate backup a b":                                  "unexpected argument b",
		"docker exec mcpgate mcpgate session list --everyone": "unknown flag --everyone",
		"export MCPGATE_TOKEN=a":                              "MCPGATE_TOKEN",
		"make deploy":                                         "no target deploy",
		"go run ./examples/nothing":                           "no such file",
		"terraform -chdir=examples/nothing init":              "no such file",
	})
	wantFindings(t, checkTranscript, map[string]string{
		"$ mcpgate diff\nmcpgate's output": "",
		"$ mcpgate dif\n":                  "unexpected argument dif",
	})
	wantFindings(t, checkMention, map[string]string{
		"mcpgate session revoke --human": "",
		"mcpgate explain":                "",
		"audit verify":                   "",
		"--audit-max-age 90d":            "",
		"--fail-on gain":                 "",
		"MCPGATE_PLAN_SUMMARY":           "",
		"MCPGATE_AGENT_SECRET":           "",
		"mcpgate session end":            "no command",
		"audit prove":                    "no command",
		"mcpgate backup --replace":       "no flag --replace",
		"diff --listen":                  "no flag --listen",
		"--audit-max-days 90":            "no flag --audit-max-days",
		"--fail-on loss":                 "--fail-on takes",
		"MCPGATE_PORT=1":                 "MCPGATE_PORT",
		"make deploy":                    "no target deploy",
	})
}

// run runs the real CLI. Only --help and completion are asked for, which act on nothing.
func run(args ...string) (string, error) {
	var out, complaint strings.Builder
	if cli.Run(context.Background(), "test", args, strings.NewReader(""), &out, &complaint) != 0 {
		return "", errors.New(complaint.String())
	}
	return out.String(), nil
}

// offered returns what a shell would offer after words, for one that is begun.
func offered(words []string, begun string) []string {
	out, _ := run(slices.Concat([]string{"__complete"}, words, []string{begun})...) // completion has no errors
	return strings.Fields(out)
}

// command is what the CLI says of a command, or of a group of them.
type command struct {
	words []string
	help  string
	flags []string
}

// commands has every command and group by its words, and the program itself as "".
var commands = sync.OnceValue(func() map[string]command {
	all := map[string]command{}
	var add func(words ...string)
	add = func(words ...string) {
		help, _ := run(slices.Concat(words, []string{"--help"})...) // without it, no variable is known
		c := command{words, help, offered(words, "--")}
		all[strings.Join(words, " ")] = c
		if c.isGroup() {
			for _, word := range offered(words, "") {
				add(slices.Concat(words, []string{word})...)
			}
		}
	}
	add()
	return all
})

// usage returns the words after "Usage:", which name all that is required.
func (c command) usage() []string {
	paragraph, _, _ := strings.Cut(c.help, "\n\n")
	return strings.Fields(paragraph)
}

func (c command) isGroup() bool { return slices.Contains(c.usage(), "<command>") }

// find returns the command that words begin with, and the words after its name.
func find(words []string) (command, []string) {
	for n := len(words); ; n-- {
		if c, ok := commands()[strings.Join(words[:n], " ")]; ok {
			return c, words[n:]
		}
	}
}

// checkFlags passes a flag that has no value, as a sentence may name one.
func (c command) checkFlags(words []string) error {
	for i, word := range words {
		if !strings.HasPrefix(word, "--") {
			continue
		}
		flag, value, joined := strings.Cut(word, "=")
		if !joined && i+1 < len(words) {
			value = words[i+1]
		}
		if !slices.Contains(c.flags, flag) {
			return fmt.Errorf("there is no flag %s", flag)
		}
		if value == "" {
			continue
		}
		if choices := offered(c.words, flag+"="); len(choices) > 0 && !slices.Contains(choices, flag+"="+value) {
			return fmt.Errorf("%s takes one of %q", flag, choices)
		}
	}
	return nil
}

// checkCommandLine takes the arguments of a whole command line. With --help the
// CLI parses them all, but does not hold them to its choices or requirements.
func checkCommandLine(args []string) error {
	if _, err := run(slices.Concat(args, []string{"--help"})...); err != nil {
		return err
	}
	c, rest := find(args)
	if c.isGroup() {
		return errors.New("that is no whole command")
	}
	for _, required := range c.usage() {
		name, _, _ := strings.Cut(required, "=")
		given := slices.ContainsFunc(rest, func(word string) bool { return word == name || strings.HasPrefix(word, name+"=") })
		if strings.HasPrefix(name, "--") && !given || strings.HasPrefix(name, "<") && len(rest) == 0 {
			return fmt.Errorf("it needs %s", name)
		}
	}
	return c.checkFlags(rest)
}

// checkMention takes code within a sentence, where a command may lack its
// arguments, or the word mcpgate, and a flag its command.
func checkMention(span string) error {
	if err := checkVariables(span); err != nil {
		return err
	}
	words := strings.Fields(span)
	switch {
	case len(words) == 0:
		return nil
	case words[0] == "make":
		return checkTargets(words[1:])
	case strings.HasPrefix(words[0], "--"):
		err := fmt.Errorf("there is no flag %s", words[0])
		for _, c := range commands() {
			if flag, _, _ := strings.Cut(words[0], "="); slices.Contains(c.flags, flag) {
				if err = c.checkFlags(words); err == nil {
					break
				}
			}
		}
		return err
	case words[0] == "mcpgate":
		words = words[1:]
	default:
		if _, ok := commands()[words[0]]; !ok {
			return nil
		}
	}
	c, rest := find(words)
	if c.isGroup() && len(rest) > 0 && !strings.HasPrefix(rest[0], "-") && rest[0] != "=" {
		return fmt.Errorf("there is no command %s", rest[0])
	}
	return c.checkFlags(rest)
}

var variable = regexp.MustCompile(`\bMCPGATE_[A-Z_]+`)

// variables are those that a command's help, or the provider's schema, names.
var variables = sync.OnceValue(func() (names []string) {
	var settings tfprovider.SchemaResponse
	provider.New("test")().Schema(context.Background(), tfprovider.SchemaRequest{}, &settings)
	for _, attribute := range settings.Schema.Attributes {
		names = append(names, variable.FindAllString(attribute.GetMarkdownDescription(), -1)...)
	}
	for _, c := range commands() {
		names = append(names, variable.FindAllString(c.help, -1)...)
	}
	return names
})

func checkVariables(text string) error {
	for _, name := range variable.FindAllString(text, -1) {
		if !slices.Contains(variables(), name) {
			return fmt.Errorf("nothing reads %s", name)
		}
	}
	return nil
}

func checkTargets(args []string) error {
	makefile, err := fs.ReadFile(repo, "GNUmakefile")
	if err != nil {
		return err
	}
	for i, arg := range args {
		target := !strings.ContainsAny(arg, `="`) && !strings.HasPrefix(arg, "-") && (i == 0 || args[i-1] != "-C")
		if target && !strings.Contains(string(makefile), "\n"+arg+":") {
			return fmt.Errorf("make has no target %s", arg)
		}
	}
	return nil
}

// checkTranscript takes commands after a prompt, between lines of their output.
func checkTranscript(text string) error {
	var errs []error
	for line := range strings.Lines(text) {
		if script, ok := strings.CutPrefix(line, "$ "); ok {
			errs = append(errs, checkScript(script))
		}
	}
	return errors.Join(errs...)
}

// An indented block may be a query, or a diagram with arrows. Otherwise it is a script if a line begins like one.
var scriptLine = regexp.MustCompile(`(?m)^(?:(?:mcpgate|terraform|make|go|git|curl|docker|cd|export) |\w+=)`)

func checkScript(text string) error {
	script, err := syntax.NewParser().Parse(strings.NewReader(text), "")
	if err != nil {
		if scriptLine.MatchString(text) && !strings.Contains(text, " -> ") {
			return err
		}
		return nil
	}
	errs := []error{checkVariables(text)}
	for node := range syntax.Preorder(script) {
		if call, ok := node.(*syntax.CallExpr); ok && len(call.Args) > 0 {
			var words []string
			for _, word := range call.Args {
				words = append(words, literal(word, text))
			}
			errs = append(errs, checkCall(words))
		}
	}
	return errors.Join(errs...)
}

// literal returns a word without the quotes around it, and with nothing expanded.
func literal(word *syntax.Word, script string) string {
	return strings.Trim(script[word.Pos().Offset():word.End().Offset()], `"'`)
}

func checkCall(words []string) error {
	if len(words) > 3 && words[0] == "docker" && words[1] == "exec" {
		words = words[3:]
	}
	switch words[0] {
	case "mcpgate":
		return checkCommandLine(words[1:])
	case "make":
		return checkTargets(words[1:])
	}
	for _, word := range words[1:] {
		if name := strings.TrimPrefix(strings.TrimPrefix(word, "-chdir="), "./"); fileName.MatchString(name) {
			if _, err := fs.Stat(repo, name); err != nil {
				return err
			}
		}
	}
	return nil
}
