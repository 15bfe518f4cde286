package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
)

type backupCmd struct {
	connection
	File string `arg:"" help:"File to write, or - for standard output."`
}

// Run leaves an existing file alone until the new one is whole.
func (c *backupCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	if c.File == "-" {
		return client.Backup(ctx, con.out)
	}
	if info, err := os.Stat(c.File); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a file: name one, or pass - for standard output", c.File)
	}
	file, err := os.CreateTemp(filepath.Dir(c.File), ".backup-*") // mode 0600
	if err != nil {
		return fmt.Errorf("cannot write the backup: %w", err)
	}
	defer os.Remove(file.Name())
	if err := errors.Join(client.Backup(ctx, file), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), c.File); err != nil {
		return err
	}
	fmt.Fprintf(con.err, "Wrote %s. It opens only with the daemon's secret key: keep that too, in another place.\n", plain.Line(c.File))
	return nil
}

type restoreCmd struct {
	connection
	File    string `arg:"" help:"File from 'mcpgate backup', or - for standard input."`
	Replace bool   `env:"-" help:"Replace the policy and sessions that the daemon has."`
}

func (c *restoreCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	from := con.in
	if c.File != "-" {
		file, err := os.Open(c.File)
		if err != nil {
			return fmt.Errorf("cannot read the backup: %w", err)
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.IsDir() {
			return fmt.Errorf("%s is not a file: name one that `mcpgate backup` wrote", c.File)
		}
		from = file
	}
	restored, err := client.Restore(ctx, from, c.Replace)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(con.out, "Restored %s from %s, as policy version %s. Run `terraform plan` to see what has changed since.\n",
		plain.Count(restored.Records, "record"), clock(restored.CreatedAt), restored.PolicyVersion)
	return err
}
