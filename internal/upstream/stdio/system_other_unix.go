//go:build unix && !linux

package stdio

import (
	"os"
	"os/exec"
	"syscall"
)

func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

func hideMemory() error { return nil }

func ownProgram() (string, error) { return os.Executable() }

// openPinned opens cmd's program. These systems cannot run an open file, so
// unchanged reports whether the path still leads to it, unchanged.
func openPinned(cmd *exec.Cmd) (program *os.File, unchanged func() bool, err error) {
	program, err = os.Open(cmd.Path)
	if err != nil {
		return nil, nil, err
	}
	before, statErr := program.Stat()
	return program, func() bool {
		now, err := os.Stat(cmd.Path)
		return statErr == nil && err == nil && os.SameFile(before, now) && now.ModTime().Equal(before.ModTime()) && now.Size() == before.Size()
	}, nil
}
