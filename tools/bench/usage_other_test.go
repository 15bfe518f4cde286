//go:build !linux

package main

import (
	"testing"
	"time"
)

func TestParsePS(t *testing.T) {
	want := usage{cpu: 68090 * time.Millisecond, resident: 15 << 20, peak: 15 << 20}
	if got, err := parsePS("  1:08.09  15360\n"); got != want || err != nil {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}
