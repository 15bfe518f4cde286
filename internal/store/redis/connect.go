package redis

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

const (
	// timeout is that of connecting and of one command, unless the URL sets another.
	timeout         = 2 * time.Second
	inspectInterval = 2 * time.Second
)

// The client's own log would repeat, outside ours, the errors that it returns.
var silence = sync.OnceFunc(logging.Disable)

// Connect returns a client of the Redis at a URL: redis://, rediss:// for TLS,
// or unix://. With master_name in its query, the URL is that of a Sentinel.
// roots may be nil, for the system's.
func Connect(rawURL string, roots *x509.CertPool) (*goredis.Client, error) {
	silence()
	u, err := url.Parse(strings.TrimSpace(rawURL))
	// err would quote the password. One with a # or a ? ends the URL early.
	if err != nil || !slices.Contains([]string{"redis", "rediss", "unix"}, u.Scheme) || u.Fragment != "" || u.Scheme != "unix" && u.Hostname() == "" {
		return nil, errors.New("--redis must be like redis://:PASSWORD@HOST:6379/0, or rediss:// for TLS, with the password URL-encoded")
	}
	if u.Query().Has("master_name") {
		o, err := goredis.ParseFailoverURL(u.String())
		if err != nil {
			return nil, badURL(u, err)
		}
		if o.ReplicaOnly || o.RouteRandomly || o.RouteByLatency {
			return nil, errors.New("--redis must lead to the master: remove replica_only, route_randomly and route_by_latency")
		}
		if o.TLSConfig != nil {
			// Each Sentinel, and the master, is checked against its own address.
			o.TLSConfig.RootCAs, o.TLSConfig.ServerName = roots, ""
		}
		o.DialTimeout, o.ReadTimeout = cmp.Or(o.DialTimeout, timeout), cmp.Or(o.ReadTimeout, timeout)
		o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = cmp.Or(o.MaxRetries, 1), cmp.Or(o.DialerRetries, 1), true
		return goredis.NewFailoverClient(o), nil
	}
	o, err := goredis.ParseURL(u.String())
	if err != nil {
		return nil, badURL(u, err)
	}
	if o.TLSConfig != nil {
		o.TLSConfig.RootCAs = roots
	}
	o.DialTimeout, o.ReadTimeout = cmp.Or(o.DialTimeout, timeout), cmp.Or(o.ReadTimeout, timeout)
	o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = cmp.Or(o.MaxRetries, 1), cmp.Or(o.DialerRetries, 1), true
	return goredis.NewClient(o), nil
}

// badURL keeps back an error about the path or an unknown option, where part of
// a password that is not encoded ends up.
func badURL(u *url.URL, err error) error {
	if _, notNumber := strconv.Atoi(cmp.Or(strings.Trim(u.Path, "/"), "0")); notNumber != nil && u.Scheme != "unix" {
		return errors.New("the path of --redis must be a database's number; URL-encode the password")
	}
	if strings.Contains(err.Error(), "unexpected option") {
		return errors.New("--redis has an unknown option after its ?: check their names, and URL-encode the password")
	}
	return fmt.Errorf("--redis: %w", err)
}

// inspect counts Redis's replicas, and warns about settings that can lose data,
// unless it has done so already. It uses INFO, since hosted services refuse CONFIG.
func (s *Store) inspect(ctx context.Context, warned []string) (warnings []string) {
	info, err := s.client.InfoMap(ctx).Result()
	if _, refused := errors.AsType[goredis.Error](err); err != nil && (!refused || s.Fresh() != nil) {
		return warned
	} else if err != nil {
		warnings = append(warnings, "Redis refuses INFO, so its settings are unchecked and writes do not wait for its replicas: allow the command")
	}
	online := 0
	for name, value := range info["Replication"] {
		if strings.HasPrefix(name, "slave") && strings.Contains(value, "state=online") {
			online++
		}
	}
	s.standbys.Store(int64(online))
	if eviction := info["Memory"]["maxmemory_policy"]; eviction != "" && eviction != "noeviction" {
		warnings = append(warnings, "Redis is set to evict keys ("+eviction+"), which can lose the policy or reset limits: set maxmemory-policy noeviction")
	}
	if info["Persistence"]["aof_enabled"] == "0" {
		warnings = append(warnings, "Redis does not persist each write, so its restart can lose policy and undo revocations: set appendonly yes")
	}
	for _, warning := range warnings {
		if !slices.Contains(warned, warning) {
			s.log.Warn(warning)
		}
	}
	return warnings
}
