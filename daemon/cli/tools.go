package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/aymanbagabas/go-udiff"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/lockfile"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// fetch asks the servers for their tools now.
func (f *serverFilter) fetch(ctx context.Context, client *adminclient.Client) (*adminclient.Live, error) {
	return client.Policy(ctx, adminclient.PolicyQuery{Host: f.Host, Server: f.Server, Refresh: true, Text: true})
}

// pinnable lists the servers that say themselves which tools they have.
func pinnable(live *adminclient.Live) []model.Ref {
	return slices.DeleteFunc(access.Servers(live.Snapshot), func(ref model.Ref) bool {
		srv, _ := live.Host(ref.Host()).Server(ref.Server())
		return !srv.ListsTools()
	})
}

func answered(live *adminclient.Live, ref model.Ref) bool {
	return live.Tools(ref) != nil && !live.Catalogues[ref].Stale
}

func errSilent(silent []string) error {
	if silent == nil {
		return nil
	}
	return fmt.Errorf("the tools of %s could not be listed: try again, or leave them out with --server", access.Few(silent, 10))
}

type toolsLockCmd struct {
	serverFilter
	File string `default:"mcpgate.lock.json" help:"The lock file to update, or - to print one."`
}

func (c *toolsLockCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	lock, err := lockfile.Read(c.File)
	if errors.Is(err, os.ErrNotExist) || c.File == "-" {
		lock = lockfile.New()
	} else if err != nil {
		return err
	}
	live, err := c.fetch(ctx, client)
	if err != nil {
		return err
	}
	var silent []string
	for _, ref := range pinnable(live) {
		if !answered(live, ref) {
			silent = append(silent, ref.ID()) // its pins stay as they are
			continue
		}
		lock.Pin(ref, live.Tools(ref))
		fmt.Fprintf(con.err, "%s: %s. Use: pinned_tools = jsondecode(file(%q)).pins[%q]\n", ref.ID(), plain.Count(len(live.Tools(ref)), "tool"), c.File, ref.ID())
	}
	if c.File != "-" {
		return errors.Join(lock.Write(c.File), errSilent(silent))
	}
	data, err := lock.Encode()
	if err == nil {
		_, err = con.out.Write(data)
	}
	return errors.Join(err, errSilent(silent))
}

type toolsDiffCmd struct {
	serverFilter
	File     string `default:"mcpgate.lock.json" help:"The lock file. It supplies the pins of servers that have none applied, and old text."`
	ExitCode bool   `help:"Exit 3 if any tool differs from its pin."`
}

func (c *toolsDiffCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	lock, err := lockfile.Read(c.File)
	if errors.Is(err, os.ErrNotExist) && c.File == "mcpgate.lock.json" {
		lock = lockfile.New()
	} else if err != nil {
		return err
	}
	live, err := c.fetch(ctx, client)
	if err != nil {
		return err
	}
	var silent []string
	pinned, drifted := 0, 0
	for _, ref := range pinnable(live) {
		srv, _ := live.Host(ref.Host()).Server(ref.Server())
		pins := srv.PinnedTools
		if pins == nil {
			pins = lock.Pins[ref.ID()]
		}
		if pins != nil && !answered(live, ref) {
			silent = append(silent, ref.ID())
		} else if pins != nil {
			pinned, drifted = pinned+1, drifted+printDrift(con, ref, pins, live, lock)
		}
	}
	switch {
	case silent != nil:
		return errSilent(silent)
	case pinned == 0:
		return errors.New("no server has pins: run `mcpgate tools lock`, and set pinned_tools")
	case drifted == 0:
		fmt.Fprintln(con.out, "Every tool equals its pin.")
	case c.ExitCode:
		return finding("drift from the pins: " + plain.Count(drifted, "tool"))
	}
	return nil
}

// printDrift prints each tool that differs from its pin, and returns how many do.
func printDrift(con console, ref model.Ref, pins map[string]string, live *adminclient.Live, lock *lockfile.File) (drifted int) {
	old := map[string]string{} // by digest
	for name, text := range lock.Definitions[ref.ID()] {
		old[lock.Pins[ref.ID()][name]] = string(text)
	}
	for _, def := range live.Catalogues[ref].Pinned {
		old[def.Digest] = def.Text
	}
	offered := map[string]classify.Definition{}
	for name := range pins {
		offered[name] = classify.Definition{}
	}
	for _, tool := range live.Tools(ref) {
		offered[tool.Name] = tool.Definition
	}
	for _, name := range slices.Sorted(maps.Keys(offered)) {
		pin, now := pins[name], offered[name]
		if pin == now.Digest {
			continue
		}
		drifted++
		state := cmp.Or(map[bool]string{true: "is new"}[pin == ""], map[bool]string{true: "is gone"}[now.Digest == ""], "has changed")
		if pin != "" && old[pin] == "" {
			state += " (its pinned text is not at hand)"
		}
		fmt.Fprintf(con.out, "%s: %s %s\n%s\n", ref.ID(), plain.Line(name), state, udiff.Unified("pinned", "offered", lockfile.Readable(old[pin]), lockfile.Readable(now.Text)))
	}
	return drifted
}
