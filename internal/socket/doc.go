// Package socket is a TCP connection for the path of a call.
//
// Go announces every read and write to its scheduler, in case that blocks. On a socket
// it never does, yet under load the scheduler's monitor wakes to hand the processor to
// another thread. On Linux, a [Conn] makes those calls unannounced. Waiting, deadlines
// and closing remain package net's.
package socket

import "net"

// Listener wraps the connections that it accepts.
type Listener struct{ net.Listener }

// Accept implements [net.Listener].
func (l Listener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if wrapped := Wrap(c); wrapped != nil {
		return wrapped, nil
	}
	return c, err
}
