package daemon

import (
	"fmt"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/stdio"
)

// ProgramConfig is the part of [Config] about servers that are local programs.
type ProgramConfig struct {
	Commands              string        `group:"Local programs" placeholder:"FILE" help:"JSON file of the programs that a server's command may name. Without it, none is run."`
	MaxProcesses          int           `group:"Local programs" default:"64" help:"Most processes at once. An idle one makes room for a new one."`
	MaxProcessesPerPerson int           `group:"Local programs" default:"8" help:"Most processes at once for one person."`
	ProcessIdleTimeout    time.Duration `group:"Local programs" default:"10m" help:"Time without a call after which a process is stopped."`
}

func (d *Daemon) openPrograms(declared *registry.Registry) (err error) {
	cfg := stdio.Config{
		MaxProcesses: d.cfg.MaxProcesses, MaxPerPerson: d.cfg.MaxProcessesPerPerson, IdleTimeout: d.cfg.ProcessIdleTimeout,
		Silence: d.cfg.UpstreamTimeout, MaxLineBytes: int(d.cfg.MaxReplySize), Policy: declared.Snapshot, Log: d.log,
	}
	if d.cfg.Commands != "" {
		cfg.Commands, err = stdio.ReadCommands(d.cfg.Commands)
		if err != nil {
			return fmt.Errorf("cannot use --commands: %w", err)
		}
	}
	d.programs, err = stdio.New(cfg)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, func() error { d.programs.Close(); return nil })
	return nil
}
