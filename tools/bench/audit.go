package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

// outcomeTimeout is how long after its reply a call's outcome may be recorded.
var outcomeTimeout = 5 * time.Second

// auditLog counts the records in an audit directory as they come, so that the
// daemon may remove old files.
type auditLog struct {
	dir string
	// read says how much of each file has been counted.
	read map[string]int64
	// allowed counts tool calls and lists, and ended the tool calls that got a result.
	allowed, ended int64
	// denied counts refusals of any kind.
	denied int64
}

func newAuditLog(dir string) *auditLog { return &auditLog{dir: dir, read: map[string]int64{}} }

// expect fails unless the log has a decision for each call and list that was
// sent, an outcome for each call, and no more.
func (a *auditLog) expect(ctx context.Context, sent counts) error {
	if err := a.catchUp(); err != nil {
		return err
	}
	if calls := sent.Calls + sent.Lists; a.allowed != calls {
		return fmt.Errorf("%d calls were allowed, and the audit log has %d", calls, a.allowed)
	}
	return eventually(ctx, outcomeTimeout, 20*time.Millisecond, func() error {
		err := a.catchUp()
		if err == nil && a.ended != sent.Calls {
			return fmt.Errorf("%d calls got a result, and the audit log has that outcome for %d", sent.Calls, a.ended)
		}
		return err
	})
}

// checkAudit holds a target's audit log, if it has one, to all the loads that it has had.
func (t *target) checkAudit(ctx context.Context, loads ...*load) error {
	if t.daemon == nil {
		return nil
	}
	return t.daemon.audit.expect(ctx, sentBy(loads))
}

func (a *auditLog) catchUp() error {
	entries, err := os.ReadDir(a.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".jsonl" {
			continue
		}
		// A file that was removed before it was read shows in the counts.
		if err := a.count(entry.Name()); err != nil && !errors.Is(err, os.ErrNotExist) {
			return fmt.Errorf("reading the audit log: %w", err)
		}
	}
	return nil
}

func (a *auditLog) count(name string) error {
	file, err := os.Open(filepath.Join(a.dir, name))
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Seek(a.read[name], io.SeekStart); err != nil {
		return err
	}
	for lines := bufio.NewReaderSize(file, 1<<20); ; {
		line, err := lines.ReadSlice('\n')
		if errors.Is(err, io.EOF) {
			return nil // the rest of a line is yet to be written
		} else if err != nil {
			return err
		}
		var record struct{ Method, Decision, Outcome string }
		if err := json.Unmarshal(line, &record); err != nil {
			return err
		}
		a.read[name] += int64(len(line))
		switch {
		case record.Decision == "deny":
			a.denied++
		case record.Method != methodCall && record.Method != methodList:
		case record.Decision == "allow":
			a.allowed++
		case record.Outcome == "ok":
			a.ended++
		}
	}
}
