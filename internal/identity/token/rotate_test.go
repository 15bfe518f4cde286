package token

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestKeysRotateByThemselves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, acme := service(t), host("acme", 1)
		wantKeys := func(n int) {
			t.Helper()
			if set, err := s.PublicKeys(t.Context(), acme); err != nil || len(set.Keys) != n {
				t.Errorf("%d keys, want %d: %v", len(set.Keys), n, err)
			}
		}
		wantKeys(1)
		time.Sleep(signingPeriod - time.Minute)
		last := issue(t, s, acme)
		wantKeys(1)
		time.Sleep(time.Minute)
		wantKeys(2)
		if _, err := s.Verify(t.Context(), acme, last); err != nil {
			t.Errorf("the old key's last token: %v", err)
		}
		time.Sleep(verifyingPeriod + time.Minute)
		wantKeys(1)
	})
}
