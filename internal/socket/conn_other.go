//go:build !unix

package socket

import "net"

// Supported is false where a read cannot be tried without waiting.
const Supported = false

// Conn is never made on this system.
type Conn struct {
	net.Conn
	BeforeWaiting func() error
}

// Wrap returns nil.
func Wrap(net.Conn) *Conn { return nil }

// IsQuiet is false.
func (*Conn) IsQuiet() bool { return false }
