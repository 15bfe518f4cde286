package bundle

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// passToClient gives the client a member's notification or request, if it is bridged.
func (m *member) passToClient(ctx context.Context, message mcpclient.Message) {
	r, method := m.request, message.Method
	params := rawjson.At(message.Get("params"))
	capability, _, _ := strings.Cut(method, "/")
	mayAsk := r.inSession() && m.sameGeneration()
	isRequest := message.Kind == mcpclient.KindRequest
	switch {
	case message.Kind == mcpclient.KindKeepAlive:
		r.send(nil)
	case isRequest && mayAsk && rawjson.At(r.capabilities).Has(capability):
		r.send(envelope(field("id", m.idForClient(message.Get("id"))), field("method", rawjson.Quote(method)), field("params", params.Encode())))
	case isRequest:
		m.decline(ctx, message)
	case message.Kind != mcpclient.KindNotification:
	case method == mcp.MethodCancelled && mayAsk:
		r.send(notification(method, params.With("requestId", m.idForClient(params.Get("requestId")))))
	case method == "notifications/progress", method == "notifications/elicitation/complete" && mayAsk,
		!r.Stateless() && slices.ContainsFunc(allChanges, func(c change) bool { return c.method() == method }):
		r.send(notification(method, mcpclient.WithMeta(params)))
	}
}

// decline answers a member's request in the client's place, so that it does not wait.
func (m *member) decline(ctx context.Context, message mcpclient.Message) {
	if message.Kind != mcpclient.KindRequest {
		return
	}
	answer := field("error", object(field("code", []byte(strconv.Itoa(mcp.CodeMethodNotFound))), field("message", rawjson.Quote("this client cannot be asked that through a bundle"))))
	if message.Method == "ping" {
		answer = field("result", object())
	}
	_, _ = m.Post(ctx, envelope(field("id", message.Get("id")), answer)) // or the member's own timeout ends its wait
}

// idForClient turns the id of a member's request into "SERVER FINGERPRINT ID". Each
// member, and each of its transport sessions, counts its ids from the start.
func (m *member) idForClient(id jsontext.Value) jsontext.Value {
	return rawjson.Quote(m.part.Server + " " + m.session.fingerprint() + " " + string(id))
}

func (s *memberSession) fingerprint() string { return store.Digest(s.ID)[:8] }

// findAsker undoes [member.idForClient]. It returns nil if there is no such member session.
func (r *request) findAsker(ctx context.Context, clientID string) (*member, jsontext.Value) {
	server, rest, _ := strings.Cut(clientID, " ")
	fingerprint, id, _ := strings.Cut(rest, " ")
	part := r.sess.Part(r.bundle.Tenant, server)
	if part == nil || !jsontext.Value(id).IsValid() {
		return nil, nil
	}
	s, err := r.storedSession(ctx, part)
	if err != nil || s.fingerprint() != fingerprint {
		return nil, nil
	}
	return r.connect(part, s), jsontext.Value(id)
}

// passResponse takes the client's response to the member that its id names. The
// checkpoint refuses it unless that member did send such a request.
func (r *request) passResponse() {
	ctx, message := r.R.Context(), rawjson.At(r.Body())
	clientID, _ := message.String("id")
	m, id := r.findAsker(ctx, clientID)
	if m == nil {
		r.reject(enforce.RequestUnknown, "no server has sent you a request with that id. It may have expired; make the call again.")
		return
	}
	got := outcomeOf(m.Post(ctx, message.With("id", id).Encode()))
	switch {
	case got.refusal() != nil:
		r.refuse(m.part, got.refusal())
	case got.Status/100 != 2:
		r.failUpstream(m.part, string(enforce.UpstreamUnavailable), "it did not take the answer; make the call again")
	default:
		r.Write(http.StatusAccepted, "", nil)
	}
}
