// Package usage marks the errors that a command line itself is to blame for. They
// have their own exit code, whichever package finds them.
package usage

import (
	"errors"
	"fmt"
)

type mistake struct{ error }

func (m mistake) Unwrap() error { return m.error }

// Errorf is [fmt.Errorf] for a flag or an argument that is wrong.
func Errorf(format string, args ...any) error { return mistake{fmt.Errorf(format, args...)} }

// Is reports whether an error came from [Errorf].
func Is(err error) bool {
	_, ok := errors.AsType[mistake](err)
	return ok
}
