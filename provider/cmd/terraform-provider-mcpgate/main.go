// Command terraform-provider-mcpgate is the plugin that Terraform runs.
package main

import (
	"context"
	"flag"
	"log"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/providerserver"

	"github.com/mcpgate/terraform-provider-mcpgate/provider"
)

// version is set by the linker: -X main.version=1.2.3.
var version = "dev"

func main() {
	attach := flag.Bool("debug", false, "run for a debugger, and print how to attach Terraform")
	flag.Parse()
	if !*attach {
		quietSDK()
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400) // the heap is a few MiB, and each call leaves much garbage
	}

	opts := providerserver.ServeOpts{Address: provider.Address, Debug: *attach, ProtocolVersion: 6}
	if err := providerserver.Serve(context.Background(), provider.New(version), opts); err != nil {
		log.Fatal(err)
	}
}

// quietSDK stops the SDK's trace, unless any log has been asked for. Otherwise it
// is written for every attribute of every resource, and Terraform parses it only
// to throw it away, which takes half of a plan's time.
func quietSDK() {
	if slices.ContainsFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TF_LOG") && !strings.HasSuffix(v, "=") }) {
		return
	}
	for _, name := range []string{"TF_LOG_SDK", "TF_LOG_SDK_PROTO", "TF_LOG_SDK_FRAMEWORK"} {
		_ = os.Setenv(name, "ERROR") // the name is valid
	}
}
