//go:build unix

package pool

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// supported says whether a read can be tried without waiting on this system.
const supported = true

// socket is a TCP connection that can tell when its peer has sent nothing.
// Only one goroutine may read it at a time.
type socket struct {
	*net.TCPConn
	raw syscall.RawConn
	// beforeWaiting, if set, is called once, when a read has found nothing and is
	// about to wait. It may write. Its error ends the read.
	beforeWaiting func() error
}

func newSocket(c net.Conn) (*socket, error) {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return nil, errors.New("the dialer's connection is not TCP")
	}
	raw, err := tcp.SyscallConn()
	return &socket{TCPConn: tcp, raw: raw}, err
}

// Read implements [net.Conn].
func (s *socket) Read(p []byte) (int, error) {
	if s.beforeWaiting == nil || len(p) == 0 {
		return s.TCPConn.Read(p)
	}
	var n int
	var readErr error
	// raw.Read waits for the socket, and calls again, for as long as this returns false.
	err := s.raw.Read(func(fd uintptr) (done bool) {
		n, readErr = s.readNow(fd, p)
		if !errors.Is(readErr, syscall.EAGAIN) {
			return true
		}
		hook := s.beforeWaiting
		if hook == nil {
			return false
		}
		s.beforeWaiting = nil
		readErr = hook()
		return readErr != nil
	})
	if err != nil {
		return 0, err
	}
	return n, readErr
}

// readNow returns [syscall.EAGAIN] if nothing has arrived.
func (s *socket) readNow(fd uintptr, p []byte) (int, error) {
	for {
		n, err := syscall.Read(int(fd), p)
		switch {
		case errors.Is(err, syscall.EINTR):
		case errors.Is(err, syscall.EAGAIN):
			return 0, err
		case err != nil:
			return 0, &net.OpError{Op: "read", Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: os.NewSyscallError("read", err)}
		case n == 0:
			return 0, io.EOF
		default:
			return n, nil
		}
	}
}

// isQuiet reports whether the peer has neither closed the connection nor sent anything unread.
func (s *socket) isQuiet() (quiet bool) {
	_ = s.raw.Control(func(fd uintptr) { // if it fails, quiet stays false
		_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
		quiet = errors.Is(err, syscall.EAGAIN)
	})
	return quiet
}
