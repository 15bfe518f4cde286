// Package ratelimit counts calls in sliding windows. It keeps the
// time of each call, so no window of that length ever holds more than the limit.
package ratelimit

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Limit allows Calls under Key in any Window.
type Limit struct {
	Name, Key string
	Calls     int
	Window    time.Duration
}

// Limiter counts calls, and is safe for concurrent use.
type Limiter interface {
	// Take counts a call under every limit. If one is used up it counts none, and
	// returns the one with the longest wait.
	Take(ctx context.Context, limits []Limit, now time.Time) (exceeded *Limit, wait time.Duration, err error)
	// Refund takes back a call that was counted at that time, and then did not go out.
	Refund(ctx context.Context, limits []Limit, at time.Time)
	// Sweep frees the memory of windows that have emptied.
	Sweep(now time.Time)
}

// Memory is the limiter of a daemon that has no replicas. Its zero value is ready.
type Memory struct {
	mu   sync.Mutex
	logs map[string]*callLog
}

type callLog struct {
	times  []time.Time // oldest first
	window time.Duration
}

// Take implements [Limiter].
func (l *Memory) Take(_ context.Context, limits []Limit, now time.Time) (exceeded *Limit, wait time.Duration, _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.logs == nil {
		l.logs = map[string]*callLog{}
	}
	for i, limit := range limits {
		if l.logs[limit.Key] == nil {
			l.logs[limit.Key] = new(callLog)
		}
		log := l.logs[limit.Key]
		log.window = limit.Window
		log.dropExpired(now)
		if over := len(log.times) - limit.Calls; over >= 0 {
			if until := log.times[over].Add(limit.Window).Sub(now); until > wait {
				exceeded, wait = &limits[i], until
			}
		}
	}
	for i := 0; i < len(limits) && exceeded == nil; i++ {
		log := l.logs[limits[i].Key]
		at, _ := slices.BinarySearchFunc(log.times, now, time.Time.Compare)
		log.times = slices.Insert(log.times, at, now)
	}
	return exceeded, wait, nil
}

func (c *callLog) dropExpired(now time.Time) {
	for len(c.times) > 0 && now.Sub(c.times[0]) >= c.window {
		c.times = c.times[1:]
	}
}

// Refund implements [Limiter].
func (l *Memory) Refund(_ context.Context, limits []Limit, at time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, limit := range limits {
		if log := l.logs[limit.Key]; log != nil {
			if i, found := slices.BinarySearchFunc(log.times, at, time.Time.Compare); found {
				log.times = slices.Delete(log.times, i, i+1)
			}
		}
	}
}

// Sweep implements [Limiter].
func (l *Memory) Sweep(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key, log := range l.logs {
		log.dropExpired(now)
		if len(log.times) == 0 {
			delete(l.logs, key)
		}
	}
}
