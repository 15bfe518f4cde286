package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json/jsontext"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/local"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/verify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
)

// dir is the audit log in --data-dir, or else that of the daemon that the other
// commands would find, or else the one in the default data directory.
func (c *auditCmd) dir() (chain.Dir, error) {
	dataDir, err := c.DataDir, error(nil)
	if endpoint, bad := url.Parse(cmp.Or(c.Endpoint, adminclient.DefaultEndpoint)); dataDir == "" && bad == nil {
		dataDir = local.Announced(endpoint)
	}
	if dataDir == "" {
		dataDir, err = local.DefaultDataDir()
	}
	dir := filepath.Join(dataDir, "audit")
	if _, missing := os.Stat(dir); err == nil && missing != nil {
		if _, noHead := os.Stat(chain.Dir(dir).Head()); noHead != nil {
			err = fmt.Errorf("there is no audit log (%w): pass the daemon's --data-dir", missing)
		}
	}
	return chain.Dir(dir), err
}

type auditVerifyCmd struct {
	PublicKey  []string `sep:"none" placeholder:"FILE" help:"PEM public keys to trust, from 'mcpgate audit key' (default: those stored with the log). May be repeated."`
	Checkpoint []string `sep:"none" placeholder:"FILE" help:"Checkpoints that were kept elsewhere, from 'mcpgate audit checkpoint'. May be repeated."`
	textFormat
}

func (c *auditVerifyCmd) Run(ctx context.Context, parent *auditCmd, con console) error {
	dir, err := parent.dir()
	if err != nil {
		return err
	}
	if parent.DataDir == "" {
		fmt.Fprintln(con.err, "Verifying", plain.Line(string(dir)))
	}
	options, err := c.options(dir)
	if err != nil {
		return err
	}
	reports, err := verify.Log(ctx, dir, options)
	if err != nil {
		return err
	}
	faults := 0
	for _, report := range reports {
		faults += len(report.Faults)
		if !c.isJSON() {
			printReport(con.out, report)
		}
	}
	if c.isJSON() {
		if err := printJSON(con.out, reports); err != nil {
			return err
		}
	}
	if faults > 0 {
		return finding("the audit log does not verify")
	}
	if len(c.PublicKey) == 0 {
		fmt.Fprintln(con.err, "note: the public key is the one stored with the log, so this finds damage, but not a forger who replaced that key too. Pass --public-key with a copy kept elsewhere.")
	}
	if len(c.Checkpoint) == 0 {
		fmt.Fprintln(con.err, "note: without a --checkpoint kept elsewhere, this cannot tell whether the whole directory was put back to an earlier state.")
	}
	return nil
}

func (c *auditVerifyCmd) options(dir chain.Dir) (o verify.Options, err error) {
	if len(c.PublicKey) == 0 {
		o.Keys, err = chain.ReadKeys(dir.PublicKeys())
		if err != nil {
			return o, fmt.Errorf("cannot read the log's public key (%w): pass --public-key", err)
		}
	}
	for _, path := range c.PublicKey {
		keys, err := chain.ReadKeys(path)
		if err != nil {
			return o, fmt.Errorf("--public-key: %w", err)
		}
		o.Keys = append(o.Keys, keys...)
	}
	for _, path := range c.Checkpoint {
		checkpoints, err := readCheckpoints(path)
		if err != nil {
			return o, fmt.Errorf("--checkpoint %s: %w", path, err)
		}
		o.Checkpoints = append(o.Checkpoints, checkpoints...)
	}
	return o, nil
}

// maxCheckpointFile holds over a year of checkpoints that were taken every minute.
const maxCheckpointFile = 256 << 20

func readCheckpoints(path string) (all []chain.Checkpoint, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	limited := &io.LimitedReader{R: file, N: maxCheckpointFile}
	for values := jsontext.NewDecoder(textfile.NewReader(limited)); ; {
		value, err := values.ReadValue()
		if limited.N == 0 {
			return nil, fmt.Errorf("it is larger than the limit of %d bytes: pass the newest checkpoints", maxCheckpointFile)
		} else if errors.Is(err, io.EOF) && len(all) > 0 {
			return all, nil
		}
		checkpoint, err := chain.ParseCheckpoint(value)
		if err != nil {
			return nil, fmt.Errorf("entry %d: %w; `mcpgate audit checkpoint` prints one", len(all)+1, err)
		}
		all = append(all, checkpoint)
	}
}

func printReport(w io.Writer, r verify.Report) {
	state := "intact: " + plain.Count(int(r.Records), "record")
	if len(r.Faults) > 0 {
		state = "FAILED"
	} else if r.Signed > 0 {
		state += fmt.Sprintf(", signed up to record %d at %s", r.Signed, clock(r.SignedAt))
	}
	fmt.Fprintln(w, plain.Line(fmt.Sprintf("%s (replica %s): %s", r.Dir, r.Replica, state)))
	for _, fault := range r.Faults {
		fmt.Fprintln(w, " ", plain.Line(fault.Message))
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, "  note:", plain.Line(note))
	}
}
