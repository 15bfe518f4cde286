// Package daemon wires the gateway together from its configuration, and runs
// its two listeners until it is told to stop.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/approval"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/catalog"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/link"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/localdaemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/secret"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// Daemon is a gateway with its admin API.
type Daemon struct {
	cfg Config
	log *slog.Logger

	store      *bolt.Store
	key        *secret.Key
	upstream   *upstream.Client
	checkpoint *enforce.Checkpoint

	gateway, admin *listener
	stopping       atomic.Bool
	closers        []func() error // run last to first
}

// Open opens the data directory and binds both listeners. The daemon answers,
// and later lets go of them, in [Daemon.Run].
func Open(ctx context.Context, cfg Config, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{cfg: cfg, log: log}
	for _, step := range []func(context.Context) error{d.openDataDir, d.openCheckpoint, d.openListeners} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, d.close())
		}
	}
	return d, nil
}

// GatewayURL is the address that the gateway is bound to.
func (d *Daemon) GatewayURL() string { return d.gateway.url() }

// AdminURL is the address that the admin API is bound to.
func (d *Daemon) AdminURL() string { return d.admin.url() }

func (d *Daemon) openDataDir(ctx context.Context) (err error) {
	if err := d.cfg.validate(); err != nil {
		return err
	}
	if d.cfg.DataDir == "" {
		if d.cfg.DataDir, err = localdaemon.DefaultDataDir(); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(d.cfg.DataDir, 0o700); err != nil {
		return fmt.Errorf("cannot create the data directory: %w; pass another --data-dir", err)
	}
	// The store's lock comes first: it keeps a second daemon off the other files.
	if d.store, err = bolt.Open(filepath.Join(d.cfg.DataDir, "mcpgate.db")); err != nil {
		return err
	}
	d.closers = append(d.closers, d.store.Close)
	d.key, err = d.secretKey(ctx, d.store)
	return err
}

func (d *Daemon) openCheckpoint(ctx context.Context) (err error) {
	c := &enforce.Checkpoint{Store: d.store, Tokens: token.New(d.store, d.key), Log: d.log}
	if c.Registry, err = registry.Open(ctx, d.store, d.key); err != nil {
		return err
	}
	if c.Sessions, err = session.Open(ctx, d.store, d.key, d.log); err != nil {
		return err
	}
	roots, err := d.cfg.outboundRoots()
	if err != nil {
		return err
	}
	if c.Audit, err = audit.Open(filepath.Join(d.cfg.DataDir, "audit")); err != nil {
		return err
	}
	alive, die := context.WithCancel(context.WithoutCancel(ctx))
	d.upstream = upstream.New(upstream.Config{
		MaxReplyBytes: int(d.cfg.MaxReplySize), Allowed: prefixes(d.cfg.AllowOutbound), RootCAs: roots, Policy: c.Registry.Snapshot,
	})
	d.closers = append(d.closers, c.Audit.Close, func() error { die(); d.upstream.Close(); return nil })
	c.Catalog = catalog.New(alive, d.store, d.upstream, d.log)
	c.Links = &link.Manager{Store: d.store, Key: d.key, Outside: d.upstream.Outside(), Log: d.log}

	settle := func() {
		if err := c.Sessions.Settle(alive, c.Registry.Snapshot()); err != nil {
			d.log.Error("cannot store the end of sessions", "error", err)
		}
	}
	settle() // the last run may have stopped between a change and this
	if c.Now, c.Alive, c.Outbound = d.cfg.Clock, alive, d.upstream.Guards(); c.Now == nil {
		c.Now = time.Now
	}
	c.Approvals = &approval.Manager{Store: d.store, Key: d.key, Outbound: d.upstream.Declared(), Log: d.log, Now: c.Now}
	d.closers = append(d.closers, func() error { die(); c.Approvals.Wait(); return c.Sessions.Flush(context.WithoutCancel(ctx)) })

	c.Registry.OnChange(c.Recheck)
	c.Registry.OnChange(settle)
	c.Sessions.OnChange(c.Recheck)
	d.checkpoint = c
	return nil
}

func (d *Daemon) openListeners(context.Context) error {
	adminToken, err := d.adminToken()
	if err != nil {
		return err
	}
	c, cfg := d.checkpoint, &d.cfg
	public, signIn := d.newGateway()
	api := &admin.API{
		Token: adminToken, Registry: c.Registry, Catalog: c.Catalog, Sessions: c.Sessions,
		Tokens: c.Tokens, SignIn: signIn, Approvals: c.Approvals, Links: c.Links, Audit: c.Audit, Log: d.log, Ready: d.ready,
	}
	if d.gateway, err = d.listen("gateway", "--listen", cfg.Listen, cfg.TLSCert, cfg.TLSKey, public); err != nil {
		return err
	}
	if d.admin, err = d.listen("admin API", "--admin-listen", cfg.AdminListen, cfg.AdminTLSCert, cfg.AdminTLSKey, api.Handler()); err != nil {
		return err
	}
	if cfg.AdminToken == "" {
		d.announce()
	}
	return nil
}

// announce lets the CLI and the provider on this machine find the admin token.
func (d *Daemon) announce() {
	withdraw, err := localdaemon.Announce(d.admin.socket.Addr().String(), d.cfg.DataDir)
	if err != nil {
		d.log.Info("the CLI needs --data-dir or MCPGATE_ADMIN_TOKEN to reach this daemon", "cause", err)
		return
	}
	d.closers = append(d.closers, func() error { withdraw(); return nil })
}

func (d *Daemon) ready() error {
	if d.stopping.Load() {
		return errors.New("shutting down")
	}
	return nil
}

func (d *Daemon) close() (err error) {
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
