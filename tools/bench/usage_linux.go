package main

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// listChildren returns the children of every process.
func listChildren() (map[int][]int, error) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	children := map[int][]int{}
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		status, _ := os.ReadFile("/proc/" + entry.Name() + "/status") // it may have ended
		if parent, err := statusField(status, "PPid"); err == nil {
			children[int(parent)] = append(children[int(parent)], pid)
		}
	}
	return children, nil
}

// processUsage reads the process's CPU clock, which counts nanoseconds where
// /proc has steps of 10 ms. The clock's id is that of clock_getcpuclockid(3).
func processUsage(pid int) (usage, error) {
	const schedulerClock = 2
	var cpu unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &cpu); err != nil {
		return usage{}, err
	}
	status, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/status")
	if err != nil {
		return usage{}, err
	}
	resident, err := statusField(status, "RssAnon")
	if err != nil {
		return usage{}, err
	}
	peak, err := statusField(status, "VmHWM")
	return usage{time.Duration(cpu.Nano()), resident << 10, peak << 10}, err
}

// statusField reads a number from the file that proc_pid_status(5) describes.
func statusField(status []byte, name string) (n int64, err error) {
	_, rest, _ := bytes.Cut(status, []byte("\n"+name+":"))
	if _, err := fmt.Fscan(bytes.NewReader(rest), &n); err != nil {
		return 0, fmt.Errorf("its status has no %s", name)
	}
	return n, nil
}
