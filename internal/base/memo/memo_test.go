package memo

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAValueLastsUntilItsTimeOrItsRemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Map[string, int]
		for name, end := range map[string]func(){"time": func() { time.Sleep(time.Minute) }, "Delete": func() { m.Delete("a") }, "Clear": m.Clear} {
			m.Put("a", 1, time.Now().Add(time.Minute))
			if v, ok := m.Get("a"); !ok || v != 1 {
				t.Errorf("before %s: got %d, %t", name, v, ok)
			}
			end()
			if _, ok := m.Get("a"); ok {
				t.Errorf("the value outlasts %s", name)
			}
		}
	})
}

func TestTheNewestIsKeptWithinTheCapacity(t *testing.T) {
	var m Map[int, int]
	for i := range 2 * capacity {
		m.Put(i, i, time.Now().Add(time.Hour))
		if _, ok := m.Get(i); !ok || len(m.entries) != min(i+1, capacity) {
			t.Fatalf("after %d values it holds %d, and the newest: %t", i+1, len(m.entries), ok)
		}
	}
}
