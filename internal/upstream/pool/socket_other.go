//go:build !unix

package pool

import (
	"errors"
	"net"
)

// supported is false where a read cannot be tried without waiting. The transport then sends everything.
const supported = false

type socket struct {
	net.Conn
	beforeWaiting func() error
}

func newSocket(net.Conn) (*socket, error) { return nil, errors.ErrUnsupported }

func (*socket) isOpen() bool { return false }
