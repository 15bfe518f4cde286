package main

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
)

// auditFields are the fields that are shown of each record.
var auditFields = []string{
	"tool", "decision", "reason", "human", "agent", "grant", "effect", "required_trust", "effective_trust", "decision_id",
}

// showAudit prints the records of the tool calls side by side.
func (d *demo) showAudit(ctx context.Context) error {
	d.out.step("Read the audit records of both calls")
	args := []string{"audit", "list", "--method", "tools/call", "--format", "json"}
	d.out.command("mcpgate", args...)
	lines, err := d.CLI(ctx, args...)
	if err != nil {
		return err
	}
	rows := make([][]string, len(auditFields))
	for i, field := range auditFields {
		rows[i] = []string{d.out.paint(faint, field)}
	}
	for line := range strings.Lines(lines) {
		var record map[string]any
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			return fmt.Errorf("reading an audit record: %w", err)
		}
		for i, field := range auditFields {
			rows[i] = append(rows[i], fmt.Sprint(record[field]))
		}
	}
	d.out.table(rows...)
	return nil
}
