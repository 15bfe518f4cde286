package fastlane

import (
	"context"
	"sync"
	"time"
)

// watchDelay is how long a request lasts before anything looks whether its client is still there.
const watchDelay = 50 * time.Millisecond

// watch ends a request's context when the client leaves. From start to stop, nothing
// else may read the connection.
type watch struct {
	conn *conn

	mu    sync.Mutex
	timer *time.Timer
	// cancel is set from start to stop, and reading while a read waits.
	cancel  context.CancelFunc
	reading chan struct{}
}

func (w *watch) start(cancel context.CancelFunc) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cancel = cancel; w.timer == nil {
		w.timer = time.AfterFunc(watchDelay, w.look)
	} else {
		w.timer.Reset(watchDelay)
	}
}

func (w *watch) look() {
	w.mu.Lock()
	cancel := w.cancel
	if cancel == nil || w.reading != nil { // the timer was that of an earlier request
		w.mu.Unlock()
		return
	}
	reading := make(chan struct{})
	defer close(reading)
	w.reading = reading
	_ = w.conn.socket.SetReadDeadline(time.Time{})
	w.mu.Unlock()
	if _, err := w.conn.in.Peek(1); err != nil {
		cancel()
	}
}

func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cancel != nil {
		w.timer.Stop()
	}
	if w.reading != nil {
		_ = w.conn.socket.SetReadDeadline(time.Unix(1, 0))
		<-w.reading
	}
	w.cancel, w.reading = nil, nil
}
