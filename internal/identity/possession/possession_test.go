package possession

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/netip"
	"net/url"
	"testing"
)

func TestAProxysOwnCertificateBindsNothing(t *testing.T) {
	c := &Checker{Proxies: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}
	for peer, bound := range map[string]bool{"192.0.2.7:1": false, "198.51.100.7:1": true} {
		r := &http.Request{RemoteAddr: peer, URL: new(url.URL), TLS: &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{Raw: []byte("own")}}}}
		if got := c.EvidenceOf(r, "").Certificate != ""; got != bound {
			t.Errorf("from %s: bound is %t", peer, got)
		}
	}
}
