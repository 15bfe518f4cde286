//go:build unix && !(linux && (amd64 || arm64) && !race)

package socket

import "syscall"

// The race detector learns from these functions what a socket puts in order.

func receive(fd uintptr, p []byte) (int, syscall.Errno) { return result(syscall.Read(int(fd), p)) }

func send(fd uintptr, p []byte) (int, syscall.Errno) { return result(syscall.Write(int(fd), p)) }

func result(n int, err error) (int, syscall.Errno) {
	errno, _ := err.(syscall.Errno) //nolint:errorlint // package syscall wraps nothing
	return n, errno
}
