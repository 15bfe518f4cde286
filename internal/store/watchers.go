package store

import "sync"

// Watchers is a list of functions to call when a follower's memory has changed.
// Its zero value is ready.
type Watchers struct {
	mu  sync.Mutex
	all []func()
}

// Add adds a function.
func (w *Watchers) Add(fn func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.all = append(w.all, fn)
}

// Call calls each in turn.
func (w *Watchers) Call() {
	w.mu.Lock()
	all := w.all
	w.mu.Unlock()
	for _, fn := range all {
		fn()
	}
}
