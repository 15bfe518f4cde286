package enforce

import (
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// NotInBundle is the reason for refusing a call to a server that a bundle's session does not have.
const NotInBundle policy.Reason = "server_not_in_bundle"

// The sentences of a bundle's refusals.
const (
	NotInBundleSentence    = "that server has left the bundle, or this session was not given it. The other servers still work."
	BundleDisabledSentence = "the bundle is disabled. Ask an administrator."
)

// current returns the session of a call as it is now, or nil. For a call through a
// bundle, that is the part for the call's server.
func (c *Checkpoint) current(snapshot *policy.Snapshot, was *session.Session) *session.Session {
	sess := c.Sessions.Get(was.ID)
	if was.PartOf == "" || sess == nil {
		return sess
	}
	host := snapshot.Host(sess.Host)
	if b, ok := host.Bundle(was.PartOf); !ok || b.Disabled {
		return nil
	}
	return sess.Part(host, was.Server)
}

// lost says why a session, or a part of one, is no longer current. Only the end of the
// whole session may send the client for a new token.
func (c *Checkpoint) lost(v verdict, snapshot *policy.Snapshot, part *session.Session) verdict {
	status := session.Expired
	if whole := c.Sessions.Get(part.ID); whole != nil && part.PartOf != "" {
		_, status = whole.Resolve(snapshot, time.Now())
	}
	if status != session.Active {
		return v.denied(sessionReason(status), sessionSentence(status))
	}
	if b, ok := snapshot.Host(part.Host).Bundle(part.PartOf); ok && b.Disabled {
		return v.denied(policy.ServerDisabled, BundleDisabledSentence)
	}
	return v.denied(NotInBundle, NotInBundleSentence)
}

// asker is the session to which requests for approval belong. Each part of a
// bundle's has its own, so that no decision covers another server's tool of the same name.
func asker(sess *session.Session) string {
	if sess.PartOf != "" {
		return sess.ID + "/" + sess.Server
	}
	return sess.ID
}
