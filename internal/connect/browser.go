package connect

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

// openBrowser starts the first command that it can. The browser gets none of
// the standard streams, which belong to the protocol.
func openBrowser(address string) (err error) {
	for _, words := range browserCommands(os.Getenv("BROWSER"), runtime.GOOS, address) {
		cmd := exec.Command(words[0], words[1:]...) //nolint:gosec,noctx // the user's own choice, which outlives the sign-in
		err = cmd.Start()
		if err == nil {
			go func() { _ = cmd.Wait() }()
			break
		}
	}
	return err
}

// browserCommands reads $BROWSER: a list of commands, in which %s stands for
// the address. No shell sees it.
func browserCommands(setting, system, address string) (commands [][]string) {
	for _, entry := range filepath.SplitList(setting) {
		words := strings.Fields(entry)
		if _, err := exec.LookPath(entry); err == nil {
			words = []string{entry} // a path with spaces
		}
		if len(words) == 0 {
			continue
		}
		for i := range words[1:] {
			words[i+1] = strings.ReplaceAll(words[i+1], "%s", address)
		}
		if !strings.Contains(entry, "%s") {
			words = append(words, address)
		}
		commands = append(commands, words)
	}
	switch {
	case commands != nil:
		return commands
	case system == "darwin":
		return [][]string{{"open", address}}
	case system == "windows":
		return [][]string{{"rundll32", "url.dll,FileProtocolHandler", address}}
	}
	return [][]string{{"xdg-open", address}, {"wslview", address}}
}
