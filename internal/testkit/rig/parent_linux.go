package rig

import "syscall"

// endWithParent stops a child whose parent dies without cleaning up, as a test
// that times out does.
func endWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
}
