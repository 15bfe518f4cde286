package upstream

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestWhichAddressesAreOpenToOutsiders(t *testing.T) {
	allowed := prefixes("10.1.0.0/16")
	for want, addresses := range map[bool]string{
		true: "93.184.216.34 172.32.0.1 2606:4700::1 ::ffff:93.184.216.34 64:ff9b::5db8:d822 10.1.2.3 ::ffff:10.1.2.3",
		false: `127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.2.0.1 172.16.0.1 192.168.1.1 169.254.169.254 100.100.100.200 168.63.129.16 192.0.0.192
			198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 fe80::1%eth0 fd00:ec2::254 fec0::1 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1
			64:ff9b::a9fe:a9fe 64:ff9b:1::1 2002:7f00:1::1 2001::1`,
	} {
		for address := range strings.FieldsSeq(addresses) {
			if permitted(allowed, netip.MustParseAddr(address)) != want {
				t.Errorf("%s: want permitted = %v", address, want)
			}
		}
	}
}

func TestAnAddressIsComparedWithADeclaredServers(t *testing.T) {
	for _, c := range []struct {
		to, declared string
		lookup, want error
	}{
		{"192.0.2.1", "192.0.2.2", nil, nil},
		{"192.0.2.1", "::ffff:192.0.2.1", nil, policy.ErrDeclared},
		{"64:ff9b::c000:201", "192.0.2.1", nil, policy.ErrDeclared},
		{"::1", "127.0.0.2", nil, policy.ErrDeclared},
		{"0.0.0.0", "127.0.0.1", nil, policy.ErrDeclared},
		{"192.0.2.1", "", &net.DNSError{IsNotFound: true}, nil},
		{"192.0.2.1", "", &net.DNSError{IsTimeout: true}, errCannotCompare},
		{"192.0.2.1", "", context.DeadlineExceeded, errCannotCompare},
	} {
		declared, _ := netip.ParseAddr(c.declared)
		if got := checkDistinct(netip.MustParseAddr(c.to), []netip.Addr{declared}, c.lookup); !errors.Is(got, c.want) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
