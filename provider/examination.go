package provider

import "sync"

// examination is the queue of a run's changes that have yet to be held to the
// invariants.
//
// One resource at a time is the examiner, and the others leave their changes with
// it and go on. So a large plan asks a few questions and not one for each resource,
// and waiting for the change that mends a breach takes only one of Terraform's
// workers, leaving the rest to plan that change.
type examination struct {
	mu      sync.Mutex
	queue   []change
	staffed bool
}

// submit queues changes, and reports whether the caller is now the examiner.
func (e *examination) submit(changes []change) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.queue = append(e.queue, changes...)
	vacant := !e.staffed
	e.staffed = true
	return vacant
}

func (e *examination) take() (batch []change) {
	e.mu.Lock()
	defer e.mu.Unlock()
	batch, e.queue = e.queue, nil
	return batch
}

// resign ends the examiner's turn, unless changes are waiting.
func (e *examination) resign() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.staffed = len(e.queue) > 0
	return !e.staffed
}

// adopt queues changes only if there is an examiner, and reports whether there is.
func (e *examination) adopt(changes []change) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.staffed {
		e.queue = append(e.queue, changes...)
	}
	return e.staffed
}
