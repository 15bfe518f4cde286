// Command mcpgate is the gateway daemon and its command-line client.
package main

import (
	"context"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/cli"
)

// version is set by the build.
var version = "dev"

// release falls back on the module's version, which "go install" records.
func release() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "dev" && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return version
}

func main() {
	runtime.MemProfileRate = 0 // nothing reads the profile, and its table grows to 1.4 MB
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	os.Exit(cli.Run(ctx, release(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
