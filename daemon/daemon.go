// Package daemon wires the gateway together from its configuration, and runs
// its two listeners until it is told to stop.
package daemon

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	adminauth "github.com/mcpgate/terraform-provider-mcpgate/internal/admin/auth"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/local"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/mirror"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/federation"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/lease"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/ratelimit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/redis"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/catalog"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/login"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/stdio"
)

// Daemon is a gateway with its admin API.
type Daemon struct {
	cfg Config
	log *slog.Logger

	store store.Store
	// redis and mirror are nil where there are no replicas.
	redis      *goredis.Client
	mirror     *mirror.Mirror
	roots      *x509.CertPool
	key        *sealed.Key
	upstream   *upstream.Client
	programs   *stdio.Pool
	federation *federation.Verifier
	checkpoint *enforce.Checkpoint
	registry   *registry.Registry
	sessions   *session.Manager
	tokens     *token.Service
	possession *possession.Checker
	catalog    *catalog.Catalog
	logins     *login.Manager
	approvals  *approval.Manager
	audit      *audit.Log
	holds      lease.Board
	metrics    *telemetry.Metrics
	tracer     *telemetry.Tracer // nil without a collector
	now        func() time.Time
	// alive ends the work in the background when the daemon stops.
	alive context.Context

	gateway, admin *listener
	stopping       atomic.Bool
	closers        []func() error // run last to first
}

// Open opens the data directory and binds both listeners. The daemon answers,
// and later lets go of them, in [Daemon.Run].
func Open(ctx context.Context, cfg Config, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{cfg: cfg, log: log}
	for _, step := range []func(context.Context) error{d.openDataDir, d.openStore, d.openCheckpoint, d.openListeners} {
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

func (d *Daemon) openDataDir(context.Context) (err error) {
	if err := d.cfg.validate(); err != nil {
		return usage.Errorf("%w", err)
	}
	if d.cfg.DataDir == "" {
		if d.cfg.DataDir, err = local.DefaultDataDir(); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(d.cfg.DataDir, 0o700); err != nil {
		return fmt.Errorf("cannot create the data directory: %w; pass another --data-dir", err)
	}
	d.roots, err = d.cfg.outboundRoots()
	return err
}

func (d *Daemon) openStore(ctx context.Context) error {
	// Even with Redis: the file's lock keeps a second daemon off the directory.
	embedded, err := bolt.Open(filepath.Join(d.cfg.DataDir, "mcpgate.db"))
	if err != nil {
		return err
	}
	d.store, d.closers = embedded, append(d.closers, embedded.Close)
	if d.cfg.Redis != "" {
		if d.redis, err = redis.Connect(d.cfg.Redis, d.roots); err != nil {
			return err
		}
		d.closers = append(d.closers, d.redis.Close)
		shared, err := redis.Open(ctx, d.redis, d.cfg.MaxStaleness, d.log)
		if err != nil {
			return fmt.Errorf("%w; check --redis, and that Redis runs", err)
		}
		d.store, d.closers = shared, append(d.closers, shared.Close)
		if _, err := store.Load[[]byte](ctx, embedded, sealed.CheckKey); err == nil {
			d.log.Warn("the data directory has an embedded store, which --redis leaves unused: move it with mcpgate backup and mcpgate restore")
		}
	}
	d.key, err = d.secretKey(ctx)
	return err
}

func (d *Daemon) openCheckpoint(ctx context.Context) (err error) {
	c := &enforce.Checkpoint{Store: d.store, Limiter: new(ratelimit.Memory), Holds: new(lease.Memory), MaxStaleness: d.cfg.MaxStaleness, Now: d.cfg.Clock, Log: d.log}
	c.Possession = &possession.Checker{Holds: c.Holds, Since: time.Now(), CertificateHeader: d.cfg.ClientCertHeader, Proxies: prefixes(d.cfg.TrustedProxies)}
	if d.redis != nil {
		c.Limiter, c.Holds = ratelimit.Redis{Client: d.redis}, lease.Redis{Client: d.redis}
		c.Possession.Holds, c.Possession.Since = c.Holds, time.Time{}
	}
	ownCertificate, err := d.upstreamCertificate()
	if err != nil {
		return err
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	// Followers are told in this order, so a session never arrives before its server.
	if c.Registry, err = registry.Open(ctx, d.store, d.key, d.log); err != nil {
		return err
	}
	if c.Tokens, err = token.Open(ctx, d.store, d.key); err != nil {
		return err
	}
	if c.Sessions, err = session.Open(ctx, d.store, d.key, d.log); err != nil {
		return err
	}
	if c.Audit, err = d.openAudit(); err != nil {
		return err
	}
	if err := d.openPrograms(c.Registry); err != nil {
		return err
	}

	alive, die := context.WithCancel(context.WithoutCancel(ctx))
	d.upstream = upstream.New(upstream.Config{
		MaxReplyBytes: int(d.cfg.MaxReplySize), Allowed: prefixes(d.cfg.AllowOutbound), RootCAs: d.roots, Certificate: ownCertificate, Policy: c.Registry.Snapshot,
		Programs: d.programs,
	})
	d.federation = &federation.Verifier{Outbound: d.upstream.Declared(), Log: d.log}
	c.Alive, c.Outbound = alive, d.upstream.Guards()
	c.Catalog = catalog.New(alive, d.store, d.upstream, d.log)
	c.Links = &login.Manager{Store: d.store, Key: d.key, Outside: d.upstream.Outside(), Log: d.log}
	c.Approvals = &approval.Manager{Store: d.store, Key: d.key, Outbound: d.upstream.Declared(), Log: d.log, Now: c.Now}
	d.closers = append(d.closers, func() error {
		die()
		c.Approvals.Wait()
		d.upstream.Close()
		if err := c.Sessions.Flush(context.WithoutCancel(ctx)); err != nil {
			d.log.Warn("the sessions' last counts are lost", "error", err)
		}
		return nil
	})

	settle := func() {
		if err := c.Sessions.Settle(alive, c.Registry.Snapshot); err != nil {
			d.log.Error("cannot store the end of sessions", "error", err)
		}
	}
	settle() // the last run may have stopped between a change and this
	c.Registry.OnChange(c.Recheck)
	c.Registry.OnChange(d.programs.Sweep)
	c.Registry.OnWrite(settle)
	c.Sessions.OnChange(c.Recheck)
	d.checkpoint = c
	d.registry, d.sessions, d.tokens, d.possession, d.catalog, d.logins = c.Registry, c.Sessions, c.Tokens, c.Possession, c.Catalog, c.Links
	d.approvals, d.audit, d.holds, d.now, d.alive = c.Approvals, c.Audit, c.Holds, c.Now, c.Alive
	return errors.Join(c.Catalog.Follow(ctx), c.Links.Follow(ctx), c.Follow(ctx))
}

func (d *Daemon) openListeners(ctx context.Context) error {
	adminToken, err := d.adminToken()
	if err != nil {
		return err
	}
	c, cfg := d.checkpoint, &d.cfg
	private := http.NewServeMux()
	if err := d.openTelemetry(private); err != nil {
		return err
	}
	public, signIn := d.newGateway()
	api := &admin.API{
		Federation: d.federation, Store: d.store, Key: d.key, Registry: c.Registry, Catalog: c.Catalog, Sessions: c.Sessions, Tokens: c.Tokens,
		SignIn: signIn, Approvals: c.Approvals, Audit: c.Audit, Mirror: d.mirror, Log: d.log, Ready: d.ready,
	}
	if api.Auth, err = adminauth.Open(ctx, d.store, d.key, c.Registry, adminToken); err != nil {
		return err
	}
	private.Handle("/", api.Handler())
	if err := d.addConsole(private, api, public.site); err != nil {
		return err
	}
	if d.gateway, err = d.listen("gateway", "--listen", cfg.Listen, cfg.TLSCert, cfg.TLSKey, public); err != nil {
		return err
	}
	if cfg.TLSClientCerts {
		d.gateway.server.TLSConfig.ClientAuth = tls.RequestClientCert // whom it vouches for is judged later
	}
	if d.admin, err = d.listen("admin API", "--admin-listen", cfg.AdminListen, cfg.AdminTLSCert, cfg.AdminTLSKey, private); err != nil {
		return err
	}
	if cfg.AdminToken == "" {
		d.announce()
	}
	return nil
}

// announce lets the CLI and the provider on this machine find the admin token.
func (d *Daemon) announce() {
	withdraw, err := local.Announce(d.admin.socket.Addr().String(), d.cfg.DataDir)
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
	if d.checkpoint.Audit.Failing() {
		return errors.New("the audit log cannot be written")
	}
	return d.store.Fresh()
}

func (d *Daemon) close() (err error) {
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
