package audit

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// A limit on the size of files cuts a write short as a full disk does. It holds
// for a whole process, so the test runs in one of its own.
func TestAFullDiskLeavesAChainThatVerifies(t *testing.T) {
	const inChild = "MCPGATE_TEST_FULL_DISK"
	if os.Getenv(inChild) == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), inChild+"=1")
		if out, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	var usual syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	wantBatchCutShort(t, usual)
	l := open(t, Config{FileBytes: 1500})
	var written []string
	for _, room := range []uint64{1000, 100, 0, 1400, 200} { // in a record, in a checkpoint, in a rotation
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: usual.Max}))
		refused := 0
		for _, tool := range numbered("t", 6) {
			if l.Write(&Record{Event: Call, Tool: tool}) == nil {
				written = append(written, tool)
			} else {
				refused++
			}
			_ = l.Sync()
		}
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
		if refused == 0 {
			t.Errorf("with room for %d bytes, nothing was refused", room)
		}
		wantIntact(t, l)
		write(t, l, "room", "again")
		written = append(written, "room", "again")
	}
	must(t, l.Close())
	wantTools(t, l, written...)
	if r := wantIntact(t, l); r.Signed != uint64(len(written)) {
		t.Errorf("got %+v", r)
	}
}

// wantBatchCutShort has the disk fill up in the middle of one write of many records.
func wantBatchCutShort(t *testing.T, usual syscall.Rlimit) {
	l := open(t, Config{})
	write(t, l, "first")
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: uint64(l.end.Offset) * 7 / 2, Max: usual.Max}))
	errs := writeTogether(l, &Record{Tool: "a"}, &Record{Tool: "b"}, &Record{Tool: "c"}, &Record{Tool: "d"})
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
	if errs[0] != nil || errs[1] != nil || errs[2] == nil || errs[3] == nil || !l.Failing() {
		t.Errorf("got %v", errs)
	}
	write(t, l, "last")
	wantTools(t, l, "first", "a", "b", "last")
	wantIntact(t, l)
}
