package policy

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// DynamicGrant is the grant that the audit log names for calls to a server
// that a person brought.
const DynamicGrant = "dynamic_mcp"

// dynamicPrefix starts the names of such servers. No declared name can.
const dynamicPrefix = "~"

// Errors of [HostPolicy.DynamicServer]. Their text is for the person.
var (
	ErrDynamicOff = errors.New("you may not connect servers of your own here")
	ErrDeclared   = errors.New("that address belongs to a server that your administrators manage, so it takes a grant from them")
)

// IsDynamic reports whether a person brought the server.
func (s *serverRules) IsDynamic() bool { return strings.HasPrefix(s.Name, dynamicPrefix) }

// Address is the host and port that a URL leads to, in normal form.
func Address(u *url.URL) string {
	port := map[string]string{"http": "80", "https": "443"}[u.Scheme]
	return net.JoinHostPort(strings.TrimSuffix(strings.ToLower(u.Hostname()), "."), cmp.Or(u.Port(), port))
}

// MayBring reports whether a subject may enter a server's URL.
func (h *HostPolicy) MayBring(sub *Subject) bool {
	if h.Dynamic.Object == nil || !h.Dynamic.Object.Enabled {
		return false
	}
	teams := h.Dynamic.Object.Teams
	for _, team := range teams {
		if h.inTeam(sub, team) {
			return true
		}
	}
	return teams == nil
}

// DynamicServer returns the policy of a server that a person brings: private to
// them, classified as cautious, and granted up to the toggle's max_trust.
//
// A URL on the host name of a declared server, or of the gateway itself, is
// refused whatever its path. Package upstream compares addresses as well.
func (h *HostPolicy) DynamicServer(sub *Subject, rawURL string) (ServerPolicy, error) {
	if !h.MayBring(sub) {
		return ServerPolicy{}, ErrDynamicOff
	}
	canonical, err := model.CanonicalURL(rawURL)
	if err != nil {
		return ServerPolicy{}, err
	}
	endpoint, _ := url.Parse(canonical)
	own, _ := url.Parse(h.Origin)
	if sameSite(endpoint, own) {
		return ServerPolicy{}, errors.New("that is the address of this gateway; enter the address of the server behind it")
	}
	for declared := range h.servers.under("") {
		if sameSite(endpoint, declared.Endpoint) {
			return ServerPolicy{}, ErrDeclared
		}
	}
	toggle := h.Dynamic.Object
	if name := strings.TrimSuffix(endpoint.Hostname(), "."); !model.InDomains(toggle.AllowedDomains, name) {
		return ServerPolicy{}, fmt.Errorf("%s is not among the domains that your administrators allow", name)
	}
	if err := model.CheckSecureURL(canonical); err != nil {
		return ServerPolicy{}, err
	}
	sum := sha256.Sum256([]byte(sub.Human + "\x00" + canonical))
	server := &model.Server{Host: h.Name, Name: dynamicPrefix + hex.EncodeToString(sum[:16]), URL: canonical, Classification: model.Cautious}
	rules := new(serverRules)
	rules.declare(server, h.Dynamic.CreateRevision)
	rules.grants.add(new(radix.Draft), &model.Grant{Name: DynamicGrant, Human: sub.Human, MaxTrust: toggle.MaxTrust})
	return ServerPolicy{serverRules: rules, Tenant: h}, nil
}

// sameSite reports whether two URLs may well be one service: the same host and
// port, or the same host on the two default ports.
func sameSite(a, b *url.URL) bool {
	return model.AuthorityKey(Address(a)) == model.AuthorityKey(Address(b))
}
