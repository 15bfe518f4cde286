package cli

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

type auditKeyCmd struct{}

func (*auditKeyCmd) Run(parent *auditCmd, con console) error {
	dir, err := parent.dir()
	if err != nil {
		return err
	}
	keys, err := chain.ReadKeys(dir.PublicKeys())
	if err == nil {
		_, err = con.out.Write(keys.PEM())
	}
	return err
}

type auditCheckpointCmd struct{}

func (*auditCheckpointCmd) Run(ctx context.Context, parent *auditCmd, con console) error {
	dir, err := parent.dir()
	if err != nil {
		return err
	}
	own, err := awaitCheckpoint(ctx, dir)
	if err != nil {
		return err
	}
	copies, err := dir.NewestOfCopies()
	for _, checkpoint := range append([]chain.Checkpoint{own}, copies...) {
		if err == nil {
			_, err = con.out.Write(checkpoint.Line())
		}
	}
	return err
}

// awaitCheckpoint gives a running daemon the second that it needs to sign what it has written.
func awaitCheckpoint(ctx context.Context, dir chain.Dir) (chain.Checkpoint, error) {
	head, found := dir.Newest()
	if !found {
		return head, fmt.Errorf("%s holds no checkpoint: run `mcpgate audit verify`", dir)
	}
	written, err := os.Stat(dir.Records(head.File))
	for file, tries := head.File, 0; err == nil && head.File == file && head.Offset < written.Size() && tries < 20 && ctx.Err() == nil; tries++ {
		time.Sleep(100 * time.Millisecond)
		if newer, found := dir.Newest(); found {
			head = newer
		}
	}
	return head, nil
}
