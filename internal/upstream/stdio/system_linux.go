package stdio

import (
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
}

// hideMemory keeps programs of the same user out of the daemon's /proc/PID/environ and mem.
func hideMemory() error { return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) }

// ownProgram works even after an upgrade has replaced the file.
func ownProgram() (string, error) { return "/proc/self/exe", nil }

// openPinned has cmd run the very file that it returns, whatever becomes of its
// path. unchanged reports whether that file has been left alone since.
func openPinned(cmd *exec.Cmd) (program *os.File, unchanged func() bool, err error) {
	program, err = os.Open(cmd.Path)
	if err != nil {
		return nil, nil, err
	}
	cmd.Path, cmd.ExtraFiles = "/proc/self/fd/3", []*os.File{program}
	var before, now unix.Stat_t
	known := unix.Fstat(int(program.Fd()), &before) == nil
	return program, func() bool {
		return known && unix.Fstat(int(program.Fd()), &now) == nil && now.Ctim == before.Ctim && now.Size == before.Size
	}, nil
}
