//go:build !unix

package pool

import (
	"errors"
	"net"
)

// supported is false where a read cannot be tried without waiting.
// There the transport sends every request.
const supported = false

// socket is never made on this system.
type socket struct {
	net.Conn
	beforeWaiting func() error
}

func newSocket(net.Conn) (*socket, error) { return nil, errors.ErrUnsupported }

func (*socket) isQuiet() bool { return false }
