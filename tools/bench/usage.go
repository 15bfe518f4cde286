package main

import (
	"fmt"
	"time"
)

// usage is what some processes have used since they started.
type usage struct {
	// cpu is user and system time.
	cpu time.Duration
	// peak is the most memory that they have had, and resident what they have now. On
	// Linux that leaves out the pages of files, whose eviction would hide growth.
	// Pages that they share count once for each.
	resident, peak int64
}

// usage covers the target's process and its living descendants. It is zero if there is none.
func (t *target) usage() (total usage, err error) {
	if t.pid == 0 {
		return total, nil
	}
	children, err := listChildren()
	if err != nil {
		return total, err
	}
	for family := []int{t.pid}; len(family) > 0; family = append(family[1:], children[family[0]]...) {
		used, err := processUsage(family[0])
		if err != nil && family[0] == t.pid { // a child may have ended since it was listed
			return total, fmt.Errorf("cannot measure process %d, which may have ended: %w", t.pid, err)
		}
		total = usage{total.cpu + used.cpu, total.resident + used.resident, total.peak + used.peak}
	}
	return total, nil
}
