package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// usage is what a process has used since it started.
type usage struct {
	// cpu is user and system time, in steps of 10 ms.
	cpu time.Duration
	// memory is resident bytes: the peak on Linux, and elsewhere the present figure.
	memory int64
}

// usage is zero for a nil process.
func (p *process) usage() (usage, error) {
	if p == nil {
		return usage{}, nil
	}
	pid := strconv.Itoa(p.Pid)
	if runtime.GOOS != "linux" {
		out, err := exec.Command("ps", "-o", "time=", "-o", "rss=", "-p", pid).Output()
		if err != nil {
			return usage{}, fmt.Errorf("ps: %w", err)
		}
		return parsePS(string(out))
	}
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	if err != nil {
		return usage{}, err
	}
	status, err := os.ReadFile("/proc/" + pid + "/status")
	if err != nil {
		return usage{}, err
	}
	return parseProc(stat, status)
}

// parseProc reads the files that proc_pid_stat(5) and proc_pid_status(5) describe.
func parseProc(stat, status []byte) (usage, error) {
	const tick = 10 * time.Millisecond // USER_HZ is 100
	// The second field, the program's name, may itself hold spaces and brackets.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	_, peak, _ := bytes.Cut(status, []byte("VmHWM:"))
	if len(fields) < 13 {
		return usage{}, fmt.Errorf("cannot read the CPU time in %q", stat)
	}
	var user, system, kib int64
	if _, err := fmt.Sscan(fields[11]+" "+fields[12]+" "+string(peak), &user, &system, &kib); err != nil {
		return usage{}, fmt.Errorf("cannot read a process's usage: %w", err)
	}
	return usage{cpu: time.Duration(user+system) * tick, memory: kib << 10}, nil
}

// parsePS reads a line like "1:02.50 15360", as macOS and the BSDs print it.
func parsePS(line string) (usage, error) {
	var minutes, seconds, hundredths, kib int64
	if _, err := fmt.Sscanf(strings.TrimSpace(line), "%d:%d.%d %d", &minutes, &seconds, &hundredths, &kib); err != nil {
		return usage{}, fmt.Errorf("cannot read %q from ps: %w", line, err)
	}
	return usage{cpu: time.Duration((minutes*60+seconds)*100+hundredths) * 10 * time.Millisecond, memory: kib << 10}, nil
}
