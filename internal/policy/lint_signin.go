package policy

import (
	"net"
	"net/url"
	"slices"
	"strings"
)

func (l *linter) usesGroups() bool { return !l.host.byGroup.table.Empty() }

// lintUser warns of a second way in for someone whose groups matter.
func (l *linter) lintUser(u *User) {
	if l.host == nil || u.Disabled {
		return
	}
	if !l.host.AllowsWay("", u.Email) {
		if u.HasPassword || u.Password != "" {
			l.warn(WarnNoEffect, "email", "%s is in the exclusive_domains of an identity provider, so the password is refused.", u.Email)
		}
		return
	}
	for provider := range l.host.Providers() {
		if provider.Object.GivesGroups() && provider.Object.Admits(u.Email) && l.usesGroups() {
			l.warn(WarnEscapesGroups, "email", "%s can also sign in at %q. With the password they have no groups, so no deny, invariant or data policy that rests on idp_groups binds them. List them in those teams' members.", u.Email, provider.Object.Name)
			return
		}
	}
}

func (l *linter) lintProvider(p *IdentityProvider) {
	if p.AllowedDomains != nil && len(p.AllowedDomains) == 0 {
		l.warn(WarnNoEffect, "allowed_domains", "the list is empty, so no one can sign in. Leave it out to set no limit.")
	}
	if p.Organizations != nil && len(p.Organizations) == 0 {
		l.warn(WarnNoEffect, "organizations", "the list is empty, so no one can sign in. Leave it out to set no limit.")
	}
	for _, domain := range p.ExclusiveDomains {
		if p.Disabled || !inDomains(p.AllowedDomains, domain) {
			l.warn(WarnNoEffect, "exclusive_domains", "people at %s must sign in here, and cannot: the provider is disabled, or allowed_domains leaves them out.", domain)
		}
	}
	if l.host == nil || p.Disabled {
		return
	}
	switch origin, err := url.Parse(l.host.Origin); {
	case p.Type == Passkey && err == nil && net.ParseIP(origin.Hostname()) != nil:
		l.warn(WarnNoEffect, "type", "browsers keep passkeys only for a domain name, and the host's URL has an IP address.")
	case p.Type == GitHub && p.Organizations == nil && l.usesGroups():
		l.warn(WarnEscapesGroups, "organizations", "anyone can create a GitHub organisation with the name of one of your idp_groups. Set organizations, so that only yours count.")
	case (p.Type == EmailCode || p.Type == Google) && l.usesGroups():
		for other := range l.host.Providers() {
			if o := other.Object; o.GivesGroups() && !o.Disabled && l.sharesPeople(p, o) {
				l.warn(WarnEscapesGroups, "allowed_domains", "people who sign in at %q can also sign in here, and then have no groups, so no deny that rests on idp_groups binds them. Set exclusive_domains there.", o.Name)
			}
		}
	}
}

// sharesPeople reports whether a domain that one provider lists can use another too.
func (l *linter) sharesPeople(p, other *IdentityProvider) bool {
	return slices.ContainsFunc(slices.Concat(p.AllowedDomains, other.AllowedDomains), func(domain string) bool {
		someone := "someone@" + strings.Replace(domain, "*", "any", 1)
		return (p.AllowedDomains != nil || p.Type == Google) && p.Admits(someone) && other.Admits(someone) && l.host.AllowsWay(p.Name, someone)
	})
}
