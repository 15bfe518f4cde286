package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

// Not parallel: TestMakeDemo would compete for the default ports.
func TestDemoStaysUpAtATerminal(t *testing.T) {
	w := newDemoWorld(t)
	w.make("demo") // to build it
	keyboard, terminal := openTerminal(t)
	cmd := w.Command(t.Context(), filepath.Join(w.makeBin(), "demo"), filepath.Join(repoDir, "examples", "quickstart"))
	cmd.Env = append(cmd.Env, "NO_COLOR=1")
	cmd.Stdin, cmd.Stdout = terminal, terminal
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = true, true
	demo := w.start(cmd)
	check(t, terminal.Close())
	watch := w.Command(t.Context(), "cat")
	watch.Stdin = keyboard
	screen := w.start(watch)

	connection := w.await(screen, `(?s)URL +(http\S+).*Authorization: Bearer (\S+).*Press Ctrl-C`)
	session, err := daemontest.Connect(t.Context(), connection[0], connection[1], nil)
	check(t, err)
	defer session.Close()
	wantText(t, callForText(t.Context(), session, "merge_pull_request"), "needs high trust")

	// Do as the demo says, in another shell.
	script := regexp.MustCompile(`(?m)^ +(?:export|cd) [^\r]+`).FindAllString(screen.Log(), -1)
	script = append(script, `sed -i 's/"medium"/"high"/' main.tf`, "terraform apply -auto-approve", "mcpgate session list")
	other := newWorld(t)
	out, err := rig.Output(other.Command(t.Context(), "sh", "-ec", strings.Join(script, "\n")))
	check(t, err)
	wantText(t, out, "1 changed", alice)
	wantText(t, callForText(t.Context(), session, "merge_pull_request"), "Merged")

	// The printed password outlives that apply, and is in none of the demo's files.
	account := w.await(screen, `(?s)Email +(\S+).*Password +(\S+).*agents at\s+(\S+/agents)`)
	b := openBrowser(t)
	b.open(account[2])
	b.signIn(account[0], account[1])
	b.wantText("My agents", "assistant")
	for _, name := range filesUnder(t, w.Getenv("TMPDIR")) {
		if data, err := os.ReadFile(filepath.Join(w.Getenv("TMPDIR"), name)); err == nil && bytes.Contains(data, []byte(account[1])) {
			t.Errorf("%s holds the password", name)
		}
	}

	_, err = keyboard.WriteString("\x03") // Ctrl-C
	check(t, err)
	check(t, demo.Wait())
	w.await(screen, "Stopped the servers")
	w.wantDemoGone(screen.Log())
}

// openTerminal returns the two ends of a pseudo-terminal.
func openTerminal(t *testing.T) (keyboard, terminal *os.File) {
	t.Helper()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	check(t, err)
	t.Cleanup(func() { _ = keyboard.Close() })
	check(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)
	check(t, err)
	terminal, err = os.OpenFile("/dev/pts/"+strconv.Itoa(int(number)), os.O_RDWR|unix.O_NOCTTY, 0)
	check(t, err)
	return keyboard, terminal
}
