package audit

import (
	"context"
	"os"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/verify"
)

// meanwhile acts once in the middle of a check, which asks its context after every file.
type meanwhile struct {
	context.Context
	act func()
}

func (m *meanwhile) Err() error {
	if act := m.act; act != nil {
		m.act = nil
		act()
	}
	return nil
}

func TestALogMayRotateWhileItIsVerified(t *testing.T) {
	for name, c := range map[string]struct {
		then   func(*Log)
		faults int
	}{
		"rotation":  {func(*Log) {}, 0},
		"retention": {func(l *Log) { l.cfg.MaxBytes = 1; maintain(t, l) }, 0},
		"deletion": {func(l *Log) {
			for _, file := range []int{3, 4} {
				must(t, os.Remove(l.dir.Records(file)))
				must(t, os.Remove(l.dir.Checkpoints(file)))
			}
		}, 1},
	} {
		l := open(t, Config{FileBytes: 1})
		write(t, l, "a", "b")
		keys, err := chain.ReadKeys(l.dir.PublicKeys())
		must(t, err)
		ctx := &meanwhile{t.Context(), func() { write(t, l, "c", "d"); c.then(l) }}
		got, err := verify.Log(ctx, l.dir, verify.Options{Keys: keys})
		if must(t, err); ctx.act != nil || len(got[0].Faults) != c.faults {
			t.Errorf("%s: got %+v, want %d faults", name, got[0], c.faults)
		}
	}
}
