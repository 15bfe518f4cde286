package upstream

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/pool"
)

// resolveTimeout bounds looking up the names of the declared servers.
const resolveTimeout = 3 * time.Second

// dynamicPools holds a pool of connections for each host's dynamic servers.
// A connection is checked against the policy when it is made, so the pools are
// good for one policy version only.
type dynamicPools struct {
	mu     sync.Mutex
	policy *policy.Snapshot
	byHost map[string]*pool.Pool
}

func (p *dynamicPools) reset(snapshot *policy.Snapshot) {
	for _, own := range p.byHost {
		own.CloseIdleConnections()
	}
	p.policy, p.byHost = snapshot, map[string]*pool.Pool{}
}

func (c *Client) dynamicPool(host string) *pool.Pool {
	p := &c.dynamic
	p.mu.Lock()
	defer p.mu.Unlock()
	snapshot := c.cfg.Policy()
	if p.policy != snapshot {
		p.reset(snapshot)
	}
	if p.byHost[host] == nil {
		p.byHost[host] = pool.New(c.newTransport(guardedDialer(c.cfg.Allowed, func(ctx context.Context, to netip.AddrPort) error {
			return checkNotDeclared(ctx, snapshot, host, to)
		})))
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
			addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
			return checkDistinct(to.Addr(), addrs, err)
		})
	}
	return lookups.Wait()
}

var errCannotCompare = errors.New("the gateway cannot tell it from a declared server, whose name cannot be looked up just now")

// checkDistinct judges an address by the lookup of a declared server's name. A
// name that does not exist has no address to protect; any other failure hides one.
func checkDistinct(to netip.Addr, declared []netip.Addr, lookupErr error) error {
	if dns, ok := errors.AsType[*net.DNSError](lookupErr); lookupErr != nil && (!ok || !dns.IsNotFound) {
		return errCannotCompare
	}
	if slices.ContainsFunc(declared, func(addr netip.Addr) bool { return sameMachine(addr, to) }) {
		return policy.ErrDeclared
	}
	return nil
}

func sameMachine(a, b netip.Addr) bool {
	here := func(addr netip.Addr) bool { return addr.IsLoopback() || addr.IsUnspecified() }
	a, b = effectiveAddr(a), effectiveAddr(b)
	return a == b || here(a) && here(b)
}
