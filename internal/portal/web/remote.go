package web

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// RemoteAddr is the client's address. X-Forwarded-For is read from the right,
// and only for as long as the entries were added by trusted proxies: anything
// further left is the client's own claim.
func RemoteAddr(r *http.Request, trusted []netip.Prefix) netip.Addr {
	addr := parseAddr(r.RemoteAddr)
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		claimed := parseAddr(strings.TrimSpace(hop))
		if !claimed.IsValid() || !slices.ContainsFunc(trusted, func(p netip.Prefix) bool { return p.Contains(addr) }) {
			break
		}
		addr = claimed
	}
	return addr
}

// parseAddr reads an address with or without a port.
func parseAddr(s string) netip.Addr {
	addr, err := netip.ParseAddr(s)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(s)
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone("")
}
