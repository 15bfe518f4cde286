//go:build !linux

package rig

import "syscall"

// endWithParent asks for nothing: only Linux can tie a child to its parent.
func endWithParent() *syscall.SysProcAttr { return nil }
