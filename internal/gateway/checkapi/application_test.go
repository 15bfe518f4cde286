package checkapi

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const hostname, spiffeID = "billing.example.com", "spiffe://example.com/billing"

// issue returns a new authority as PEM, and an application's chain from it.
func issue(t testing.TB, authorityLife, leafLife time.Duration) (string, []*x509.Certificate) {
	certify := func(template, parent *x509.Certificate, signer *ecdsa.PrivateKey) (*x509.Certificate, *ecdsa.PrivateKey) {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			t.Fatal(err)
		}
		if parent == nil {
			parent, signer = template, key
		}
		der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
		if err != nil {
			t.Fatal(err)
		}
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			t.Fatal(err)
		}
		return cert, key
	}
	root, key := certify(&x509.Certificate{NotAfter: time.Now().Add(authorityLife), IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}, nil, nil)
	leaf, _ := certify(&x509.Certificate{
		NotAfter: time.Now().Add(leafLife), DNSNames: []string{hostname}, URIs: []*url.URL{{Scheme: "spiffe", Host: "example.com", Path: "/billing"}},
	}, root, key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Raw})), []*x509.Certificate{leaf}
}

func TestAVerifiedChainProvesNothingElse(t *testing.T) {
	authority, chain := issue(t, time.Hour, time.Hour)
	otherAuthority, otherChain := issue(t, time.Hour, time.Hour)
	var known applications
	for range 2 {
		for _, c := range []struct {
			name, authority, spiffeID, hostname string
			chain                               []*x509.Certificate
			want                                bool
		}{
			{"its host name", authority, "", hostname, chain, true},
			{"its SPIFFE ID", authority, spiffeID, hostname, chain, true},
			{"another host name", authority, "", "other.example.com", chain, false},
			{"another SPIFFE ID", authority, spiffeID + "-other", hostname, chain, false},
			{"another authority", otherAuthority, "", hostname, chain, false},
			{"no authority", "", "", hostname, chain, false},
			{"another chain", authority, "", hostname, otherChain, false},
			{"behind another leaf", authority, "", hostname, append(otherChain[:1:1], chain...), false},
			{"no chain", authority, "", hostname, nil, false},
		} {
			if got := known.isServer(&model.Server{CACertificates: c.authority, SPIFFEID: c.spiffeID}, c.hostname, c.chain); got != c.want {
				t.Errorf("%s: got %t", c.name, got)
			}
		}
	}
}

func TestAVerifiedChainExpiresWithAnyOfItsCertificates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, id := range []string{"", spiffeID} {
			for _, lives := range [][2]time.Duration{{time.Hour, time.Minute}, {time.Minute, time.Hour}} {
				authority, chain := issue(t, lives[0], lives[1])
				srv, known := &model.Server{CACertificates: authority, SPIFFEID: id}, new(applications)
				before := known.isServer(srv, hostname, chain)
				time.Sleep(time.Minute + time.Second)
				if after := known.isServer(srv, hostname, chain); !before || after {
					t.Errorf("%q with lives %v: %t before the expiry, and %t after", id, lives, before, after)
				}
			}
		}
	})
}

func BenchmarkApplication(b *testing.B) {
	authority, chain := issue(b, time.Hour, time.Hour)
	srv := &model.Server{CACertificates: authority}
	for _, name := range []string{"first", "again"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			var known applications
			for b.Loop() {
				if name == "first" {
					known.verified.Clear()
				}
				if !known.isServer(srv, hostname, chain) {
					b.Fatal("it was refused")
				}
			}
		})
	}
}
