package pool

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
)

// body gives the connection back at the end of a reply, and closes it at any other point.
type body struct {
	ctx   context.Context
	stop  func() bool
	conn  *conn
	reply *http.Response
	inner io.Reader
	ended atomic.Bool
	err   error
}

func (b *body) Read(p []byte) (n int, err error) {
	switch {
	case b.err != nil:
		return 0, b.err
	case b.ended.Load():
		return 0, http.ErrBodyReadAfterClose
	}
	n, err = b.inner.Read(p)
	if err != nil {
		whole := errors.Is(err, io.EOF)
		b.end(whole)
		if !whole {
			err = explain(b.ctx, err)
		}
		b.err = err
	}
	return n, err
}

// Close may be called while a read waits.
func (b *body) Close() error {
	b.end(false)
	return nil
}

// end releases the connection, once. It is reused only if the whole reply was read.
func (b *body) end(whole bool) {
	switch {
	case b.ended.Swap(true):
	case b.stop() && whole && !b.reply.Close:
		b.conn.pool.put(b.conn)
	default:
		b.conn.close()
	}
}
