package verify

import (
	"os"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// files lists the chain's files. A listing may miss one that is made meanwhile
// and yet have a later one, so a second listing fills in the first.
func (c *checker) files() ([]int, error) {
	first, err := c.dir.Files()
	if err != nil || len(first) == 0 {
		return nil, err
	}
	second, err := c.dir.Files()
	all := slices.Concat(first, slices.DeleteFunc(second, func(file int) bool { return file > first[len(first)-1] }))
	slices.Sort(all)
	return slices.Compact(all), err
}

// signedSince reports whether the log now has a trusted checkpoint that follows n.
// At rest it has none that the scan did not see, unless the scan refused it.
func (c *checker) signedSince(n chain.Checkpoint) bool {
	last, found := c.dir.Newest()
	return found && last.Kind != chain.Retired && c.keys.Has(last.Key) && last.Replica == c.Replica && order(last, n) > 0 &&
		!slices.ContainsFunc(c.Faults, func(f Fault) bool { return f.Kind == BadCheckpoint })
}

func (c *checker) hasRecords(file int) bool {
	info, err := os.Stat(c.dir.Records(file))
	return err == nil && info.Size() > 0
}
