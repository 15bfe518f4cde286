package mcp

import "slices"

// StatelessRevision is the first revision with no initialize and no sessions.
const StatelessRevision = "2026-07-28"

// IsStateless reports whether a protocol version is [StatelessRevision] or later.
func IsStateless(version string) bool { return version >= StatelessRevision }

// SessionRevision is the last revision with initialize and sessions.
const SessionRevision = "2025-11-25"

// SessionRevisions are those of Streamable HTTP that have sessions, newest first.
var SessionRevisions = []string{SessionRevision, "2025-06-18", "2025-03-26"}

// SessionRevisionFor returns a revision if it is one of [SessionRevisions], and otherwise the newest of them.
func SessionRevisionFor(revision string) string {
	if slices.Contains(SessionRevisions, revision) {
		return revision
	}
	return SessionRevision
}

// The keys of _meta that MCP keeps for itself, all of which start with MetaPrefix.
const (
	MetaPrefix       = "io.modelcontextprotocol/"
	MetaVersion      = MetaPrefix + "protocolVersion"
	MetaClient       = MetaPrefix + "clientInfo"
	MetaCapabilities = MetaPrefix + "clientCapabilities"
	MetaServer       = MetaPrefix + "serverInfo"
	MetaRelatedTask  = MetaPrefix + "related-task"
	MetaSubscription = MetaPrefix + "subscriptionId"
)
