package provider

import "sync"

// checkQueue holds a run's changes that have yet to be checked against the invariants.
//
// One resource at a time checks the queue, and the others add their changes to it
// and go on. So a large plan asks a few questions and not one for each resource.
// Waiting for a change that fixes a violation also takes only one of Terraform's
// workers, which leaves the rest to plan that change.
type checkQueue struct {
	mu         sync.Mutex
	queue      []change
	hasChecker bool
}

// submit queues changes, and reports whether the caller has become the checker.
func (q *checkQueue) submit(changes []change) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queue = append(q.queue, changes...)
	first := !q.hasChecker
	q.hasChecker = true
	return first
}

func (q *checkQueue) take() (batch []change) {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch, q.queue = q.queue, nil
	return batch
}

// release ends the checker's turn, unless changes are waiting. It reports whether it did.
func (q *checkQueue) release() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.hasChecker = len(q.queue) > 0
	return !q.hasChecker
}

// handOver queues changes only if there is a checker, and reports whether there is.
func (q *checkQueue) handOver(changes []change) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.hasChecker {
		q.queue = append(q.queue, changes...)
	}
	return q.hasChecker
}
