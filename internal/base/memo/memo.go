// Package memo is a bounded cache with expiry.
package memo

import (
	"sync"
	"time"
)

// capacity is how many values a [Map] holds.
const capacity = 4096

// Map may forget a value at any time. Its zero value is empty, and it is safe for concurrent use.
type Map[K comparable, V any] struct {
	mu      sync.RWMutex
	entries map[K]entry[V]
}

type entry[V any] struct {
	value V
	until time.Time
}

// Get returns a value whose time has not run out.
func (m *Map[K, V]) Get(key K) (value V, ok bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if e, ok := m.entries[key]; ok && time.Now().Before(e.until) {
		return e.value, true
	}
	return value, false
}

// Put remembers a value until a time. A full map evicts an arbitrary value.
func (m *Map[K, V]) Put(key K, value V, until time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.entries == nil {
		m.entries = map[K]entry[V]{}
	}
	delete(m.entries, key)
	for other := range m.entries {
		if len(m.entries) < capacity {
			break
		}
		delete(m.entries, other)
	}
	m.entries[key] = entry[V]{value, until}
}

// Delete forgets one value.
func (m *Map[K, V]) Delete(key K) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.entries, key)
}

// Clear forgets all.
func (m *Map[K, V]) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.entries = nil
}
