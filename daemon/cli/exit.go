package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
)

// Exit codes.
const (
	exitFailure = 1
	exitUsage   = 2
	exitFinding = 3
)

const exitCodesHelp = "Exit codes: 0 success, 1 an error, 2 a wrong command line, 3 a finding of diff --fail-on, tools diff --exit-code or audit verify."

// finding is the error of a command that worked, and found what it was told to fail on.
type finding string

func (f finding) Error() string { return string(f) }

// fail prints an error, and returns its exit code.
func fail(stderr io.Writer, err error) int {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(stderr, "mcpgate:", plain.Line(line))
	}
	if _, ok := errors.AsType[finding](err); ok {
		return exitFinding
	} else if usage.Is(err) {
		fmt.Fprintln(stderr, "Add --help to see the commands and flags.")
		return exitUsage
	}
	return exitFailure
}

// inTermsOfFlags words the daemon's objection to values that came from flags as a
// wrong command line. It returns any other error as it is.
func inTermsOfFlags(err error, flags []*kong.Flag) error {
	refusal, ok := errors.AsType[*adminapi.Error](err)
	if !ok || refusal.Code != adminapi.Invalid || len(refusal.Problems) == 0 {
		return err
	}
	var mistakes []error
	for _, p := range refusal.Problems {
		name := strings.ReplaceAll(p.Field, "_", "-")
		if !slices.ContainsFunc(flags, func(f *kong.Flag) bool { return f.Name == name }) {
			return err
		}
		mistakes = append(mistakes, usage.Errorf("--%s: %s", name, p.Message))
	}
	return errors.Join(mistakes...)
}
