//go:build !linux

package main

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// listChildren returns the children of every process.
func listChildren() (map[int][]int, error) {
	out, err := exec.Command("ps", "-A", "-o", "pid=", "-o", "ppid=").Output()
	if err != nil {
		return nil, fmt.Errorf("ps: %w", err)
	}
	children := map[int][]int{}
	for line := range strings.Lines(string(out)) {
		var pid, parent int
		if _, err := fmt.Sscan(line, &pid, &parent); err == nil {
			children[parent] = append(children[parent], pid)
		}
	}
	return children, nil
}

// processUsage has CPU time in steps of 10 ms, and the present memory for its peak.
func processUsage(pid int) (usage, error) {
	out, err := exec.Command("ps", "-o", "time=", "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	if err != nil {
		return usage{}, fmt.Errorf("ps: %w", err)
	}
	return parsePS(string(out))
}

// parsePS reads a line like "1:02.50 15360", as macOS and the BSDs print it.
func parsePS(line string) (usage, error) {
	var minutes, seconds, hundredths, kib int64
	if _, err := fmt.Sscanf(strings.TrimSpace(line), "%d:%d.%d %d", &minutes, &seconds, &hundredths, &kib); err != nil {
		return usage{}, fmt.Errorf("cannot read %q from ps: %w", line, err)
	}
	return usage{time.Duration((minutes*60+seconds)*100+hundredths) * 10 * time.Millisecond, kib << 10, kib << 10}, nil
}
