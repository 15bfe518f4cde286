package delay

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		if !For(ctx, time.Second) || time.Since(began) != time.Second {
			t.Errorf("a whole wait ended after %s", time.Since(began))
		}
		if For(ctx, time.Hour) || time.Since(began) != 3*time.Second {
			t.Errorf("a wait that was cut short ended after %s", time.Since(began))
		}
		if For(ctx, 0) {
			t.Error("a wait succeeded after its context had ended")
		}
	})
}
