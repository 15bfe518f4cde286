package enforce

import (
	"maps"
	"slices"
	"time"
)

// unwatch reports whether the permit was still open.
func (c *Checkpoint) unwatch(p *Permit) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, open := c.open[p]; !open {
		return false
	}
	delete(c.open, p)
	if p.restricted.done != nil {
		close(p.restricted.done)
	}
	return true
}

func (c *Checkpoint) permits() []*Permit {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.open))
}

// Recheck ends the open calls that the evaluator would deny now. It runs after every change
// of policy or sessions. Call it as time passes too, since grants expire and rules read the clock.
func (c *Checkpoint) Recheck() {
	c.rechecking.Lock()
	defer c.rechecking.Unlock()
	v := new(verdict)
	for _, p := range c.permits() {
		if !c.stillAllows(v, p) {
			c.cut(p, *v)
		}
	}
}

// stillAllows leaves the refusal, if there is one, in v.
func (c *Checkpoint) stillAllows(v *verdict, p *Permit) bool {
	now := c.cfg.Now()
	if !c.resolve(v, p.call.Session, now) {
		return false
	}
	// The evaluator is pure, so it need not read the arguments again unless something has changed.
	if v.caller.inputs == p.evaluatedOn && !v.caller.server.Outdates(&v.caller.subject, p.evaluatedAt, now) {
		return true
	}
	p.evaluatedOn, p.evaluatedAt = v.caller.inputs, now
	if !v.evaluate(p.call, p.operations) {
		return false
	}
	if p.call.Endless && v.caller.server.URL != p.Target.URL {
		v.deny(ServerMoved, movedSentence)
		return false
	}
	return true
}

// cut ends a call that is under way, unless it has ended already.
func (c *Checkpoint) cut(p *Permit, v verdict) {
	if !c.unwatch(p) {
		return
	}
	refusal := v.refusal(c.recordCut(p.call, &v))
	if p.call.Tool != "" || v.action.Tool != "" || p.call.Resumes != nil && p.call.Resumes.Tool != "" {
		refusal.Message += " The call was under way, and may have run."
	}
	p.end(refusal)
}

// recordTimeout is how long a call that has lost its access goes on while its record is written.
const recordTimeout = 500 * time.Millisecond

// recordCut returns the record's id, or "" if that has failed or is late. A late record is
// still written, and until then no other is waited for: a hung disk must keep no call alive.
func (c *Checkpoint) recordCut(call *Call, v *verdict) string {
	logKeepsUp := c.lateRecords.Load() == 0
	recorded := make(chan string, 1)
	go func() {
		id, _ := c.record(call, v) // logged, and the call ends either way
		recorded <- id
	}()
	if logKeepsUp {
		select {
		case id := <-recorded:
			return id
		case <-time.After(recordTimeout):
		}
	}
	c.lateRecords.Add(1)
	go func() {
		<-recorded
		c.lateRecords.Add(-1)
	}()
	return ""
}

// Drain ends the endless streams and admits no more of them, so that a
// shutdown waits only for calls that will finish. With all set, it ends those too.
func (c *Checkpoint) Drain(all bool) {
	c.mu.Lock()
	c.draining = true
	c.mu.Unlock()
	for _, p := range c.permits() {
		if p.call.Endless {
			p.end(&Refusal{Reason: ShuttingDown, Message: shutdownSentence})
		} else if all {
			p.end(&Refusal{Reason: ShuttingDown, Message: "the gateway shut down before the server answered. The call may have run; check before you repeat it."})
		}
	}
}

// Draining reports whether the daemon is shutting down.
func (c *Checkpoint) Draining() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.draining
}
