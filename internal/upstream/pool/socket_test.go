//go:build unix

package pool

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/net/nettest"
)

func socketPair() (client *socket, server net.Conn, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, err
	}
	defer listener.Close()
	dialled, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return nil, nil, err
	}
	server, err = listener.Accept()
	if err != nil {
		return nil, nil, err
	}
	client, err = newSocket(dialled)
	return client, server, err
}

func TestASocketIsAConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		a, b, err := socketPair()
		return a, b, func() { _, _ = a.Close(), b.Close() }, err
	})
}

func TestBeforeWaitingRunsOnlyIfNothingHasCome(t *testing.T) {
	client, server, err := socketPair()
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	go func() { _, _ = io.Copy(server, io.LimitReader(server, 1)); _ = server.Close() }()
	got := make([]byte, 1)
	client.beforeWaiting = func() error { _, err := client.Write([]byte("a")); return err }
	if _, err := client.Read(got); err != nil || got[0] != 'a' {
		t.Fatalf("got %q, %v", got, err)
	}
	for client.isQuiet() {
		time.Sleep(time.Millisecond)
	}
	client.beforeWaiting = func() error { return errors.New("it ran") }
	if _, err := client.Read(got); !errors.Is(err, io.EOF) {
		t.Errorf("after the peer closed: %v", err)
	}
}
