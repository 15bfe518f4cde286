package bundle

import (
	"context"
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// member is the bundle's connection to one of its servers, for one client's request.
type member struct {
	*mcpclient.Client
	request *request
	part    *session.Session
	session *memberSession
}

// connect returns a connection in a session that is already agreed on.
func (r *request) connect(part *session.Session, s *memberSession) *member {
	m := &member{request: r, part: part, session: s}
	options := r.clientOptions()
	if !m.sameGeneration() {
		options.Capabilities = nil
	}
	m.Client = mcpclient.New(r.transport(part), mcpclient.Session{Version: s.Version, ID: s.ID}, options)
	return m
}

// clientOptions leaves request ids random, since the clients that have no transport
// session share one with the member.
func (r *request) clientOptions() mcpclient.Options {
	return mcpclient.Options{Capabilities: r.capabilities, Resume: mcpclient.ResumePolicy{Timeout: r.Limits().UpstreamTimeout}}
}

// transportFunc makes a function an [mcpclient.Transport].
type transportFunc func(context.Context, *mcpclient.Request, *mcpclient.Reply) error

func (f transportFunc) Send(ctx context.Context, req *mcpclient.Request, reply *mcpclient.Reply) error {
	return f(ctx, req, reply)
}

// transport is the bundle's only way to a member.
func (r *request) transport(part *session.Session) transportFunc {
	caller := r.Caller(part)
	return func(ctx context.Context, req *mcpclient.Request, reply *mcpclient.Reply) error {
		return r.service.config.Proxy.Send(ctx, caller, req, reply)
	}
}

// sameGeneration reports whether the client and the member both have sessions, or are
// both stateless. Only then may the member ask the client for things, since the two
// generations do that in ways that do not translate.
func (m *member) sameGeneration() bool { return m.session.stateless() == m.request.Stateless() }

// call sends a request, and waits for its response. onMessage may be nil.
func (m *member) call(ctx context.Context, method string, params rawjson.Object, onMessage func(mcpclient.Message)) *outcome {
	params = without(params, "task")
	if !m.session.stateless() || !m.request.Stateless() {
		params = without(params, "inputResponses", "requestState")
	}
	got := outcomeOf(m.Call(ctx, method, params, onMessage))
	m.cancelIfAbandoned(ctx, got)
	return got
}

// cancelIfAbandoned tells the member to stop a request that nobody waits for. In a
// transport session, closing the connection does not stop it.
func (m *member) cancelIfAbandoned(ctx context.Context, got *outcome) {
	if ctx.Err() == nil || got.Answered() || got.failure() != nil || m.session.ID == "" {
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(m.request.service.alive, memberTimeout)
		defer cancel()
		_, _ = m.Post(ctx, mcpclient.EncodeCancellation(got.Request.ID)) // a server may ignore it anyway
	}()
}

// outcome is what became of a message to a member.
type outcome struct {
	// Reply is what the member sent, after policy has filtered it. It may be empty.
	mcpclient.Reply
	// err is from [mcpproxy.Proxy.Send], or says that a list is incomplete.
	err error
}

// outcomeOf takes the results of a method of [mcpclient.Client]. If a stream could not
// be resumed, the error must not suggest that the request was never sent.
func outcomeOf(reply *mcpclient.Reply, err error) *outcome {
	got := &outcome{Reply: *reply, err: err}
	switch {
	case !reply.Resumed:
	case got.refusal() != nil:
		got.refusal().Message += " The call was under way, and may have run."
	case errors.Is(err, mcpproxy.ErrSessionLost), got.reason() == string(enforce.ShuttingDown):
		got.err = nil // so it has no response, and may have run
	}
	return got
}

func refused(reason policy.Reason, sentence string) *outcome {
	return &outcome{err: &enforce.Refusal{Reason: reason, Message: sentence}}
}

// refusal returns the checkpoint's refusal, or nil.
func (o *outcome) refusal() *enforce.Refusal {
	refusal, _ := errors.AsType[*enforce.Refusal](o.err)
	return refusal
}

// failure returns the error that the gateway raised in place of a response, or nil.
func (o *outcome) failure() *mcp.Error {
	failure, _ := errors.AsType[*mcp.Error](o.err)
	return failure
}

// code is that of the gateway's or the member's JSON-RPC error, or 0.
func (o *outcome) code() int {
	if failure := o.failure(); failure != nil {
		return failure.Code
	}
	return o.ErrorCode()
}

// reason is set in an error from this gateway, or from a member that is a gateway itself.
func (o *outcome) reason() string {
	if failure := o.failure(); failure != nil {
		return failure.Data.Reason
	}
	reason, _ := rawjson.At(o.RPCError(), "data").String("reason")
	return reason
}
