//go:build unix

package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

// Supported says whether [Wrap] works on this system.
const Supported = true

// Conn is a [net.Conn].
type Conn struct {
	*net.TCPConn
	// BeforeWaiting, if set, is called once, when a read has found nothing and is
	// about to wait. It may write. Its error ends the read.
	BeforeWaiting func() error

	raw         syscall.RawConn
	read, write transfer
}

// transfer is a read or a write under way.
type transfer struct {
	mu sync.Mutex
	// try reports whether the transfer is over. It is made once, and not for each.
	try  func(fd uintptr) bool
	data []byte
	n    int
	err  error
}

// Wrap returns nil for what is not an open TCP connection.
func Wrap(c net.Conn) *Conn {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	wrapped := &Conn{TCPConn: tcp, raw: raw}
	wrapped.read.try, wrapped.write.try = wrapped.tryRead, wrapped.tryWrite
	return wrapped
}

// Read implements [net.Conn].
func (c *Conn) Read(p []byte) (int, error) { return c.read.run("read", p, c.raw.Read) }

// Write implements [net.Conn].
func (c *Conn) Write(p []byte) (int, error) { return c.write.run("write", p, c.raw.Write) }

func (t *transfer) run(op string, data []byte, poll func(func(uintptr) bool) error) (int, error) {
	if len(data) == 0 {
		return 0, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.data, t.n, t.err = data, 0, nil
	if err := poll(t.try); err != nil {
		if opErr, ok := errors.AsType[*net.OpError](err); ok {
			opErr.Op = op // net/http goes by it
		}
		t.err = err
	}
	t.data = nil
	return t.n, t.err
}

func (c *Conn) failure(op string, errno syscall.Errno) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(op, errno)}
}

func (c *Conn) tryRead(fd uintptr) bool {
	t := &c.read
	switch n, errno := receive(fd, t.data); {
	case errno == syscall.EINTR:
		return c.tryRead(fd)
	case errno == syscall.EAGAIN:
		if do := c.BeforeWaiting; do != nil {
			c.BeforeWaiting, t.err = nil, do()
		}
		return t.err != nil
	case errno != 0:
		t.err = c.failure("read", errno)
	case n == 0:
		t.err = io.EOF
	default:
		t.n = n
	}
	return true
}

func (c *Conn) tryWrite(fd uintptr) bool {
	for t := &c.write; t.n < len(t.data) && t.err == nil; {
		switch n, errno := send(fd, t.data[t.n:]); errno {
		case 0:
			t.n += n
		case syscall.EINTR:
		case syscall.EAGAIN:
			return false
		default:
			t.err = c.failure("write", errno)
		}
	}
	return true
}

// IsQuiet reports whether the peer has neither closed the connection nor sent anything unread.
func (c *Conn) IsQuiet() (quiet bool) {
	_ = c.raw.Control(func(fd uintptr) { // if it fails, quiet stays false
		_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
		quiet = errors.Is(err, syscall.EAGAIN)
	})
	return quiet
}
