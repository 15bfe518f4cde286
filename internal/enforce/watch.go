package enforce

import (
	"maps"
	"slices"
	"time"
)

// register makes the binding decision and, if it allows, starts the watch.
func (c *Checkpoint) register(p *Permit) verdict {
	c.mu.Lock()
	defer c.mu.Unlock()
	v := c.judge(p.call.Session, p.steps)
	switch {
	case !v.Allowed:
		return v
	case v.server.URL != p.Target.URL || !p.call.speaks(v.server):
		return v.denied(ServerMoved, movedSentence)
	case c.draining && p.call.Endless:
		return v.denied(ShuttingDown, shutdownSentence)
	}
	if c.open == nil {
		c.open = map[*Permit]struct{}{}
	}
	p.Target.ServerPolicy, p.PolicyVersion = v.server, v.version
	c.open[p] = struct{}{}
	return v
}

// unregister reports whether the permit was still open.
func (c *Checkpoint) unregister(p *Permit) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, open := c.open[p]
	if delete(c.open, p); open && p.done != nil {
		close(p.done)
	}
	return open
}

func (c *Checkpoint) permits() []*Permit {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.open))
}

// Recheck ends the open calls that would be refused now. Call it after every
// change of policy or sessions, and as time passes, since grants expire.
func (c *Checkpoint) Recheck() {
	c.rechecking.Lock()
	defer c.rechecking.Unlock()
	for _, p := range c.permits() {
		v := c.judge(p.call.Session, p.steps)
		if v.Allowed && p.call.Endless && v.server.URL != p.Target.URL {
			v = v.denied(ServerMoved, movedSentence)
		}
		if !v.Allowed {
			c.cut(p, v)
		}
	}
}

// cut ends a call that is under way, unless it has ended already.
func (c *Checkpoint) cut(p *Permit, v verdict) {
	if !c.unregister(p) {
		return
	}
	refusal := v.refusal(c.recordCut(p.call, v))
	if p.call.Tool != "" || v.action.Tool != "" || p.call.Resumes != nil && p.call.Resumes.Tool != "" {
		refusal.Message += " The call was under way, and may have run."
	}
	p.end(refusal)
}

// recordPatience is how long a call that has lost its access goes on while its record is written.
const recordPatience = 500 * time.Millisecond

// recordCut returns the record's id, or "" if that has failed or is late. A late record is
// still written, and until then no other is waited for: a hung disk must keep no call alive.
func (c *Checkpoint) recordCut(call *Call, v verdict) string {
	patient, recorded := c.lateCuts.Load() == 0, make(chan string, 1)
	go func() {
		id, _ := c.record(call, v) // logged, and the call ends either way
		recorded <- id
	}()
	if patient {
		select {
		case id := <-recorded:
			return id
		case <-time.After(recordPatience):
		}
	}
	c.lateCuts.Add(1)
	go func() {
		<-recorded
		c.lateCuts.Add(-1)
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
