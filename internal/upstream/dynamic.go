package upstream

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// resolveTimeout bounds looking up the names of the declared servers.
const resolveTimeout = 3 * time.Second

// dynamicPools holds a pool of connections for each host's dynamic servers.
// A connection is checked against the policy when it is made, so the pools are
// good for one policy version only.
type dynamicPools struct {
	mu     sync.Mutex
	policy *policy.Snapshot
	byHost map[string]*http.Transport
}

func (p *dynamicPools) reset(snapshot *policy.Snapshot) {
	for _, transport := range p.byHost {
		transport.CloseIdleConnections()
	}
	p.policy, p.byHost = snapshot, map[string]*http.Transport{}
}

func (c *Client) dynamicTransport(host string) *http.Transport {
	p := &c.dynamic
	p.mu.Lock()
	defer p.mu.Unlock()
	snapshot := c.cfg.Policy()
	if p.policy != snapshot {
		p.reset(snapshot)
	}
	if p.byHost[host] == nil {
		p.byHost[host] = c.newTransport(guardedDialer(c.cfg.Allowed, func(ctx context.Context, to netip.AddrPort) error {
			return checkNotDeclared(ctx, snapshot, host, to)
		}))
	}
	return p.byHost[host]
}

// checkNotDeclared refuses a declared server under another name. Other hosts'
// servers count where the address is private, since only the gateway's place
// in the network could reach them.
func checkNotDeclared(ctx context.Context, snapshot *policy.Snapshot, host string, to netip.AddrPort) error {
	names := map[string]bool{}
	for tenant := range snapshot.Hosts() {
		if tenant.Name != host && isPublic(to.Addr()) {
			continue
		}
		for srv := range tenant.Servers() {
			if name, port, _ := net.SplitHostPort(policy.Address(srv.Endpoint)); port == strconv.Itoa(int(to.Port())) {
				names[name] = true
			}
		}
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	var lookups errgroup.Group
	for name := range names {
		lookups.Go(func() error {
			addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", name) // a name that does not resolve has no address to protect
			for _, addr := range addrs {
				if sameMachine(addr, to.Addr()) {
					return policy.ErrDeclared
				}
			}
			return nil
		})
	}
	return lookups.Wait()
}

func sameMachine(a, b netip.Addr) bool {
	here := func(addr netip.Addr) bool { return addr.IsLoopback() || addr.IsUnspecified() }
	a, b = plain(a), plain(b)
	return a == b || here(a) && here(b)
}
