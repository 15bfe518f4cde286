package policy

import (
	"slices"
	"strings"
)

// Ability is something that a role allows.
type Ability string

// The abilities. Their text completes "may not ...".
const (
	ReadPolicy     Ability = "read policy"
	ReadActivity   Ability = "read sessions and the audit log"
	ReadApprovals  Ability = "see requests for approval"
	Approve        Ability = "decide on requests for approval"
	ManageGrants   Ability = "change grants and overrides"
	RevokeSessions Ability = "revoke sessions"
	ManageHost     Ability = "administer the host"
	ManagePlatform Ability = "administer the platform"
)

var ownerAbilities = []Ability{ReadPolicy, ReadActivity, ManageGrants, RevokeSessions}

var abilities = map[Role][]Ability{
	PlatformAdmin: {ReadPolicy, ReadActivity, ReadApprovals, Approve, ManageGrants, RevokeSessions, ManageHost, ManagePlatform},
	HostAdmin:     {ReadPolicy, ReadActivity, ReadApprovals, Approve, ManageGrants, RevokeSessions, ManageHost},
	TeamOwner:     ownerAbilities,
	ServerOwner:   ownerAbilities,
	Approver:      {ReadApprovals, Approve},
	Viewer:        {ReadPolicy, ReadActivity, ReadApprovals},
}

// Administrator is who has proved themselves to the admin listener. It has one of its forms.
type Administrator struct {
	// Root holds the daemon's own admin token.
	Root   bool
	APIKey string
	// Job is the subject of a token from Issuer, which is an ID.
	Job, Issuer string
	// Person has signed in at Host.
	Person *Person
	Host   string
}

// String is the administrator's name in the audit log.
func (a Administrator) String() string {
	switch {
	case a.Root:
		return "admin-token"
	case a.Issuer != "":
		return "job:" + a.Issuer + ":" + a.Job
	case a.Person != nil:
		return "human:" + a.Person.Email
	}
	return "api-key:" + a.APIKey
}

func (b *RoleBinding) binds(a Administrator) bool {
	if p := a.Person; p != nil {
		return b.Host == a.Host && (slices.ContainsFunc(b.Humans, func(h string) bool { return FoldEmail(h) == p.Email }) ||
			slices.ContainsFunc(b.IDPGroups, func(g string) bool { return slices.Contains(p.Groups, g) }))
	}
	return slices.Contains(b.APIKeys, a.APIKey) || slices.Contains(b.TrustedIssuers, a.Issuer)
}

// Authority is what an administrator may do under one policy. Its zero value may do nothing.
type Authority struct {
	Administrator
	Bindings []*RoleBinding
	snapshot *Snapshot
}

// AuthorityOf collects an administrator's roles.
func (s *Snapshot) AuthorityOf(a Administrator) Authority {
	authority := Authority{Administrator: a, snapshot: s}
	if a.Root {
		authority.Bindings = []*RoleBinding{{Role: PlatformAdmin}}
		return authority
	}
	if !s.vouchesFor(a) {
		return authority
	}
	for e := range s.List(KindRoleBinding, Ref{}) {
		if b := e.Object.(*RoleBinding); b.binds(a) {
			authority.Bindings = append(authority.Bindings, b)
		}
	}
	return authority
}

// vouchesFor reports whether an administrator's credential is declared and enabled.
// A binding outlives the issuers that it names, so only one for admins counts,
// which none but a platform admin can declare.
func (s *Snapshot) vouchesFor(a Administrator) bool {
	if a.Issuer != "" {
		issuer := s.issuerWithID(a.Issuer)
		return issuer != nil && issuer.Use == ForAdmins && !issuer.Disabled
	}
	key := s.Get(KindAPIKey.Ref(a.APIKey))
	return a.Person != nil || key != nil && !key.Object.(*APIKey).Disabled
}

// issuerWithID returns the trusted issuer that HOST/NAME names, or nil.
func (s *Snapshot) issuerWithID(id string) *TrustedIssuer {
	host, name, _ := strings.Cut(id, "/")
	if h := s.Host(host); h != nil {
		return h.issuers.get(name).Object
	}
	return nil
}

// CanSomewhere reports whether any role has an ability, wherever it holds.
func (a Authority) CanSomewhere(ability Ability) bool {
	return slices.ContainsFunc(a.Bindings, func(b *RoleBinding) bool { return slices.Contains(abilities[b.Role], ability) })
}

// CanWithin reports whether a role has an ability on any part of a host.
func (a Authority) CanWithin(ability Ability, host string) bool {
	return slices.ContainsFunc(a.Bindings, func(b *RoleBinding) bool {
		return slices.Contains(abilities[b.Role], ability) && (b.Host == "" || b.Host == host)
	})
}

// Can reports whether a role has an ability on a server. With no server, the
// question is about the whole host; with no host, about the whole platform.
func (a Authority) Can(ability Ability, host, server string) bool {
	return slices.ContainsFunc(a.Bindings, func(b *RoleBinding) bool {
		switch {
		case !slices.Contains(abilities[b.Role], ability), b.Host != "" && b.Host != host:
			return false
		case ability == ReadPolicy: // an owner's plan reads the host's teams and invariants
			return true
		case b.Role == TeamOwner:
			srv, ok := a.snapshot.Host(host).Server(server)
			return ok && srv.OwnerTeam == b.Team
		}
		return b.Server == "" || b.Server == server
	})
}

// PlaceOf is the host that an object concerns, or "" for the whole platform.
func PlaceOf(obj Object) string {
	if b, ok := obj.(*RoleBinding); ok {
		return b.Host
	}
	return obj.Ref().Host()
}

// CanRead reports whether the administrator may see a declared object.
func (a Authority) CanRead(obj Object) bool { return a.Can(ReadPolicy, PlaceOf(obj), "") }

// ToWrite is the least that it takes to write an object of a kind.
func ToWrite(kind *Kind) Ability {
	switch kind {
	case KindAPIKey:
		return ManagePlatform
	case KindGrant, KindToolOverride:
		return ManageGrants
	}
	return ManageHost
}

// CanWrite reports whether the administrator may turn one object into another.
// was is nil for a creation, and is for a deletion.
func (a Authority) CanWrite(was, is Object) bool {
	for _, obj := range []Object{was, is} {
		if obj == nil {
			continue
		}
		ref := obj.Ref()
		need := ToWrite(ref.Kind)
		switch issuer, _ := obj.(*TrustedIssuer); {
		case issuer != nil && issuer.Use == ForAdmins:
			need = ManagePlatform // it can be bound to any role
		case ref.Kind == KindHost && (was == nil || is == nil || was.(*Host).URL != is.(*Host).URL):
			need = ManagePlatform // all hosts share one space of names and addresses
		case ref.Kind == KindToolOverride && statedEffect(was) != statedEffect(is) && a.snapshot.Host(ref.Host()).restsOnEffects(ref.Server()):
			need = ManageHost // or an owner could move a tool out of the host's controls
		}
		if !a.Can(need, PlaceOf(obj), ref.Server()) {
			return false
		}
	}
	return true
}

func statedEffect(override Object) Effect {
	if o, ok := override.(*ToolOverride); ok {
		return o.Effect
	}
	return ""
}

// restsOnEffects reports whether anything that the host imposes on a server goes by its tools' effects.
func (h *HostPolicy) restsOnEffects(server string) bool {
	srv, ok := h.Server(server)
	if !ok {
		return false
	}
	c := &h.controls
	covers := func(servers []string) bool { return servers == nil || matchAny(servers, server) }
	return h.RequireGuard || srv.SessionMode == ReadOnly ||
		slices.ContainsFunc(h.invariants, func(v *invariantRule) bool { return v.Effects != nil && v.Covers(server) }) ||
		slices.ContainsFunc(c.guards, func(g *Guard) bool { return covers(g.Servers) }) ||
		slices.ContainsFunc(c.limits, func(l *RateLimit) bool { return l.Effects != nil && covers(l.Servers) }) ||
		slices.ContainsFunc(c.approvals, func(a *ApprovalPolicy) bool { return a.Effects != nil && covers(a.Servers) }) ||
		slices.ContainsFunc(c.sequences, func(r *SequenceRule) bool { return r.AfterEffects != nil || r.ThenEffects != nil }) ||
		slices.ContainsFunc(c.rules, func(r *cedarRule) bool { return covers(r.Servers) && mentionsEffects(r.Cedar) })
}

// mentionsEffects errs toward yes. In Cedar an effect is an attribute, or an action's name.
func mentionsEffects(cedar string) bool {
	return strings.Contains(cedar, "effect") || slices.ContainsFunc(Effects, func(e Effect) bool { return strings.Contains(cedar, `"`+string(e)+`"`) })
}

// Includes reports whether the binding's role and scope allow all that another's do.
func (b *RoleBinding) Includes(other *RoleBinding) bool {
	holds := func(mine, theirs string) bool { return mine == "" || mine == theirs }
	return holds(b.Host, other.Host) && holds(b.Server, other.Server) && holds(b.Team, other.Team) &&
		!slices.ContainsFunc(abilities[other.Role], func(a Ability) bool { return !slices.Contains(abilities[b.Role], a) })
}
