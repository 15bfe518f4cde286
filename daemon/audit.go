package daemon

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/mirror"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// AuditConfig is how the audit log is kept.
type AuditConfig struct {
	AuditFileSize Size     `group:"Audit" default:"16MiB" help:"Size at which the next file of records is begun."`
	AuditMaxAge   Age      `group:"Audit" placeholder:"DURATION" help:"Remove files whose records are all older, like 90d (default: keep all)."`
	AuditMaxSize  DiskSize `group:"Audit" placeholder:"SIZE" help:"Remove the oldest files beyond this size, like 50GiB (default: keep all)."`
	AuditStdout   bool     `group:"Audit" help:"Also write each record to standard output."`
}

// Age is a duration that may be written in days.
type Age time.Duration

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Age) UnmarshalText(text []byte) error {
	d, err := model.ParseDuration(string(text))
	*a = Age(d)
	return err
}

func (d *Daemon) openAudit() (*audit.Log, error) {
	cfg := &d.cfg
	log, err := audit.Config{
		Dir: filepath.Join(cfg.DataDir, "audit"), FileBytes: int64(cfg.AuditFileSize), MaxAge: time.Duration(cfg.AuditMaxAge), MaxBytes: int64(cfg.AuditMaxSize),
	}.Open()
	if err != nil {
		return nil, err
	}
	if cfg.AuditStdout {
		sink := audit.NewSink(cfg.Stdout, d.log)
		log.OnRecord(sink.Add)
		d.closers = append(d.closers, sink.Close)
	}
	if d.redis != nil {
		d.mirror = mirror.Start(log, d.redis, d.key, d.log)
	}
	d.closers = append(d.closers, d.mirror.Close, log.Close)
	if first, last := log.Adopted(); first > 0 {
		err = log.Write(ownRecord("audit.adopt", fmt.Sprintf("records %d to %d", first, last)))
	}
	return log, err
}

// maintainAudit indexes full files, and applies retention.
func (d *Daemon) maintainAudit(ctx context.Context) error {
	removed, err := d.audit.Maintain(ctx)
	for _, path := range removed {
		d.log.Info("retention removed an audit file", "file", path)
	}
	return err
}

func ownRecord(method, target string) *audit.Record {
	return &audit.Record{Event: audit.Admin, Method: method, Decision: audit.Allow, Reason: "daemon", Actor: "daemon", Target: target}
}

// syncAudit also finds out when a log that failed takes records again. An unready
// daemon may get no call that would show it.
func (d *Daemon) syncAudit() error {
	log := d.audit
	if log.Failing() {
		if err := log.Write(ownRecord("audit.resume", "")); err != nil {
			return err
		}
	}
	return log.Sync()
}
