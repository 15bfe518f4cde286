package session

import "github.com/mcpgate/terraform-provider-mcpgate/internal/policy"

// Warrant names a declared agent or a trusted issuer as it was when a session
// began. The session lasts only while that declaration does.
type Warrant struct {
	Agent          string `json:"agent,omitzero"`
	Issuer         string `json:"issuer,omitzero"`
	CreateRevision uint64 `json:"born"`
}

// Federated is what a trusted issuer said of the person.
type Federated struct {
	Groups []string `json:"groups,omitzero"`
	// ClientID is that of a client with no verified identity.
	ClientID string `json:"client_id,omitzero"`
}

// stands reports whether all that vouched for the session still does.
func (s *Session) stands(host *policy.HostPolicy) bool {
	if s.Consent.Person.Email != "" && !host.Recognises(&s.Consent.Person) {
		return false
	}
	for _, w := range s.Warrants {
		if w.Agent != "" {
			agent := host.Agent(w.Agent)
			if agent == nil || agent.CreateRevision != w.CreateRevision || !host.ActsFor(agent, &policy.Subject{Human: s.Human, Groups: s.Groups()}) {
				return false
			}
		} else if issuer := host.Issuer(w.Issuer); issuer.Object == nil || issuer.CreateRevision != w.CreateRevision || host.LocksOut(s.Human) {
			return false
		}
	}
	return true
}
