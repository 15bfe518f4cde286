package upstream

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"
)

// ErrPrivateAddress is why the guarded dialer refuses a connection.
var ErrPrivateAddress = errors.New("its address is not a public one; an operator can allow its range with --allow-outbound")

// special are the unicast ranges, besides the private ones, that do not lead to
// the public internet, or that wrap an IPv4 address which might not.
var special = prefixes(
	"0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15",
	"198.51.100.0/24", "203.0.113.0/24", "240.0.0.0/4",
	"168.63.129.16/32", // Azure's host agent
	"2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func within(ranges []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// effectiveAddr returns the address that a packet ends up at.
func effectiveAddr(addr netip.Addr) netip.Addr {
	addr = addr.Unmap().WithZone("")
	if nat64.Contains(addr) {
		return netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	return addr
}

func isPublic(addr netip.Addr) bool {
	addr = effectiveAddr(addr)
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && !within(special, addr) && (addr.Is4() || globalIPv6.Contains(addr))
}

// permitted reports whether an outsider's URL may lead to an address.
func permitted(allowed []netip.Prefix, addr netip.Addr) bool {
	return isPublic(addr) || within(allowed, effectiveAddr(addr))
}

// guardedDialer is the one dialer for every URL that an outsider supplies. It
// judges the very address that is being connected to, after name resolution,
// so no answer from DNS can get around it. also, if set, may refuse more.
func guardedDialer(allowed []netip.Prefix, also func(context.Context, netip.AddrPort) error) *net.Dialer {
	return &net.Dialer{Timeout: connectTimeout, ControlContext: func(ctx context.Context, _, address string, _ syscall.RawConn) error {
		to, err := netip.ParseAddrPort(address)
		if err != nil || !permitted(allowed, to.Addr()) {
			return ErrPrivateAddress
		}
		if also != nil {
			return also(ctx, to)
		}
		return nil
	}}
}
