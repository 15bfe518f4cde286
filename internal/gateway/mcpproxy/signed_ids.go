package mcpproxy

import (
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Transport session ids and event ids belong to the principal that they were
// given to. Both are opaque to clients, so each goes out behind a MAC that
// names its owner, and must come back with it. Nothing is stored, and they
// survive a restart.

const (
	purposeSession = "transport session"
	purposeEvent   = "event id"

	reasonUnknownSession policy.Reason = "transport_session_unknown"
	reasonUnknownEvent   policy.Reason = "event_id_unknown"
)

func (c *call) signedFields(purpose, value string) []string {
	s := c.Call.Session
	return []string{purpose, s.Host, s.Server, strconv.FormatUint(s.CreateRevision, 10), c.serverURL, s.Principal(), value}
}

func (c *call) sign(purpose, value string) string {
	return c.proxy.key.Tag(c.signedFields(purpose, value)...) + "." + value
}

func (c *call) verify(purpose string, header []string) (value string, ok bool) {
	tag, value, _ := strings.Cut(header[0], ".")
	return value, len(header) == 1 && c.proxy.key.HasTag(tag, c.signedFields(purpose, value)...)
}

// signEventID also names the call that the stream answers. A resumed stream is
// then decided and filtered as that call, whatever it replays. pendingID is the id
// of the request while it has no response, so that a refusal can answer it.
func (c *call) signEventID(id string, pendingID jsontext.Value) string {
	origin, encode := c.Permit.Origin(), base64.RawURLEncoding.EncodeToString
	return c.sign(purposeEvent, encode([]byte(origin.Method))+"."+encode([]byte(origin.Tool+origin.Item))+"."+encode(pendingID)+"."+c.idLease+"."+id)
}

// verifyEventID restores what [call.signEventID] put into an id.
func (c *call) verifyEventID(header []string) error {
	value, ok := c.verify(purposeEvent, header)
	parts := strings.SplitN(value, ".", 5)
	if !ok || len(parts) != 5 {
		_ = c.Deny(reasonUnknownEvent, "")
		return errUnknownEvent
	}
	method, _ := base64.RawURLEncoding.DecodeString(parts[0])
	tool, _ := base64.RawURLEncoding.DecodeString(parts[1])
	c.Call.Resumes, c.upstreamEventID = &enforce.Action{Method: string(method), Tool: string(tool)}, parts[4]
	c.idLease = parts[3]
	if c.Call.Resumes.Method != mcp.MethodCallTool {
		c.Call.Resumes.Tool, c.Call.Resumes.Item = "", string(tool)
	}
	if parts[2] != "" {
		c.resumedID, _ = base64.RawURLEncoding.DecodeString(parts[2])
	}
	return nil
}

// verifyIDs checks that the request's session id and event id were given to this
// caller. Someone else's id gets the same error as one that has expired.
func (c *call) verifyIDs() error {
	// Not from c.Host: the server may have moved while the body came in.
	if srv, ok := c.proxy.registry.Snapshot().Host(c.Host.Name).Server(c.Call.Session.Server); ok {
		c.serverURL = srv.URL
	}
	if c.header.Get(mcp.HeaderSession) != "" {
		id, ok := c.verify(purposeSession, c.header[mcp.HeaderSession])
		if !ok {
			_ = c.Deny(reasonUnknownSession, "")
			return ErrSessionLost
		}
		c.upstreamSession = id
	}
	if c.httpMethod == http.MethodGet && c.header.Get(mcp.HeaderLastEventID) != "" {
		return c.verifyEventID(c.header[mcp.HeaderLastEventID])
	}
	return nil
}
