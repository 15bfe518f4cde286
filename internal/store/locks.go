package store

import (
	"context"
	"sync"
)

// Locks is a mutex for each name, within one daemon. Its zero value is ready.
type Locks struct {
	mu     sync.Mutex
	byName map[string]*namedLock
}

type namedLock struct {
	turn  chan struct{}
	users int
}

// Lock waits for a name, unless ctx ends first.
func (l *Locks) Lock(ctx context.Context, name string) (unlock func(), err error) {
	l.mu.Lock()
	if l.byName == nil {
		l.byName = map[string]*namedLock{}
	}
	lock := l.byName[name]
	if lock == nil {
		lock = &namedLock{turn: make(chan struct{}, 1)}
		l.byName[name] = lock
	}
	lock.users++
	l.mu.Unlock()
	leave := func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		lock.users--
		if lock.users == 0 {
			delete(l.byName, name)
		}
	}
	select {
	case lock.turn <- struct{}{}:
		return func() { <-lock.turn; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
