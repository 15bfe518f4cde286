//go:build unix

package pool

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

const supported = true

// socket is a connection that can tell when a read would have to wait.
type socket struct {
	net.Conn
	raw syscall.RawConn
	// beforeWaiting, if set, is called once, when a read has found nothing.
	beforeWaiting func() error

	// These are the read under way. try is made once, and not for every read.
	try  func(fd uintptr) bool
	into []byte
	n    int
	err  error
}

func newSocket(c net.Conn) (s *socket, err error) {
	system, ok := c.(syscall.Conn)
	if !ok {
		return nil, errors.New("the dialer's connection is not a socket")
	}
	s = &socket{Conn: c}
	s.try = s.tryRead
	s.raw, err = system.SyscallConn()
	return s, err
}

func (s *socket) Read(p []byte) (int, error) {
	if s.beforeWaiting == nil || len(p) == 0 {
		return s.Conn.Read(p)
	}
	s.into, s.n, s.err = p, 0, nil
	if err := s.raw.Read(s.try); err != nil {
		return 0, err
	}
	return s.n, s.err
}

// tryRead reports whether the read is over.
func (s *socket) tryRead(fd uintptr) bool {
	n, err := syscall.Read(int(fd), s.into)
	switch {
	case errors.Is(err, syscall.EINTR):
		return s.tryRead(fd)
	case errors.Is(err, syscall.EAGAIN):
		if do := s.beforeWaiting; do != nil {
			s.beforeWaiting, s.err = nil, do()
		}
		return s.err != nil
	case err != nil:
		s.err = &net.OpError{Op: "read", Net: "tcp", Addr: s.RemoteAddr(), Err: os.NewSyscallError("read", err)}
	case n == 0:
		s.err = io.EOF
	default:
		s.n = n
	}
	return true
}

// isOpen reports whether the peer has neither closed an idle connection nor written to it.
func (s *socket) isOpen() (open bool) {
	_ = s.raw.Control(func(fd uintptr) { // if it fails, open stays false
		_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
		open = errors.Is(err, syscall.EAGAIN)
	})
	return open
}
