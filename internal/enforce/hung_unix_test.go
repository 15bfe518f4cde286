//go:build unix

package enforce_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestStreamsEndWhileTheAuditLogHangs(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(holding(nil))
	open := []*daemontest.Reply{alice.Call("get_issue"), alice.Call("get_issue")}
	gate.SetGrant("alice", model.Grant{ExpiresAt: time.Now().Add(5 * time.Second).UTC().Format(time.RFC3339)})

	// The log finds its file gone, and waits for a reader of the next.
	dir := filepath.Join(gate.Config.DataDir, "audit")
	pipe := filepath.Join(dir, "00000002.jsonl")
	if err := errors.Join(syscall.Mkfifo(pipe, 0o600), os.Remove(filepath.Join(dir, "00000001.jsonl"))); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		reader, err := os.OpenFile(pipe, os.O_RDWR, 0)
		if err = errors.Join(err, os.Remove(pipe)); err != nil {
			t.Fatal(err)
		}
		defer reader.Close()
		daemontest.Eventually(t, "the log goes on to a real file", func() bool {
			_, err := os.Stat(filepath.Join(dir, "00000003.jsonl"))
			return err == nil
		})
	})
	for _, reply := range open {
		if event := reply.Next(); event == nil || !strings.Contains(string(event.Data), `"reason":"no_grant"`) {
			t.Errorf("the stream went on with %v", event)
		}
	}
}
