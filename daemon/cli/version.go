package cli

import (
	"fmt"
	"runtime"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

type versionCmd struct{}

func (versionCmd) Run(k *kong.Context, con console) error {
	_, err := fmt.Fprintf(con.out, "%s\n%s %s/%s, store format %v, audit format %v\n",
		k.Model.Vars()["version"], runtime.Version(), runtime.GOOS, runtime.GOARCH, store.Format, audit.Format)
	return err
}
