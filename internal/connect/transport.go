package connect

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

const (
	// maxTokenTries allows for a stale token in memory, and another in the file.
	maxTokenTries = 3
	// codeInvalidProof is the error of RFC 9449 for a DPoP proof that is refused.
	codeInvalidProof = "invalid_dpop_proof"
)

// transport carries MCP requests to the gateway, with a token and a proof of its key.
type transport struct {
	*adapter
	// maySignIn allows it to open a browser when there is no token.
	maySignIn bool
}

// Send implements [mcpclient.Transport]. It repeats a request only after a 401 that
// shows that it has not run. A refusal that is not JSON-RPC becomes a [problem].
func (t transport) Send(ctx context.Context, req *mcpclient.Request, reply *mcpclient.Reply) error {
	rejected := ""
	for try := 1; ; try++ {
		token, err := t.tokens.get(ctx, rejected, t.maySignIn)
		if errors.Is(err, context.Canceled) {
			err = errStopping
		}
		if err != nil {
			return failed(reasonNoToken, notSent, "%v", err)
		}
		resp, err := t.roundTrip(ctx, token, req)
		if err != nil {
			return err
		}
		if resp.StatusCode != http.StatusUnauthorized {
			return t.read(ctx, resp, reply, token)
		}
		body, _ := mcp.ReadAll(resp.Body, resp.ContentLength, maxDocumentBytes) // the status says enough
		_ = resp.Body.Close()
		refusal := readProblem(resp.StatusCode, body, token.Access)
		badProof := refusal.code == codeInvalidProof || strings.Contains(resp.Header.Get("WWW-Authenticate"), codeInvalidProof)
		switch {
		case badProof && req.HTTPMethod == http.MethodPost:
			// Each proof is new, so a proxy may have sent the request a second time. The
			// gateway calls that proof used or, if it has restarted in between, stale.
			return failed(reasonUnavailable, mayHaveRun, "%v. The request may have reached the gateway twice", refusal)
		case try == maxTokenTries:
			return failed(reasonNoToken, "", "%v", refusal)
		case !badProof: // which needs only a new proof
			rejected = token.Access
		}
	}
}

func (t transport) roundTrip(ctx context.Context, token *token, req *mcpclient.Request) (*http.Response, error) {
	var connected atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}
	out, err := http.NewRequestWithContext(httptrace.WithClientTrace(ctx, trace), req.HTTPMethod, t.endpoint.String(), bytes.NewReader(req.Body))
	if err != nil {
		return nil, err
	}
	out.Header = req.Header.Clone()
	out.Header.Set("Authorization", token.Type+" "+token.Access)
	resp, err := token.prover.client(0).Do(out)
	switch {
	case err == nil:
		return resp, nil
	case connected.Load():
		return nil, disconnected(ctx)
	}
	return nil, failed(reasonUnavailable, notSent, "%v", unreachable(err))
}

// read fills in the reply, and closes the body.
func (t transport) read(ctx context.Context, resp *http.Response, reply *mcpclient.Reply, token *token) error {
	err := reply.ReadHTTP(resp, t.MaxReplyBytes)
	if reply.IsStream() && reply.Answered() {
		drain(resp.Body)
		return nil
	}
	_ = resp.Body.Close()
	// A proxy's own error in JSON is no answer, and may repeat the token.
	answered := reply.Request.ID != nil && reply.Answered() && reply.Response.Has("jsonrpc")
	switch {
	case errors.Is(err, mcp.ErrTooLarge):
		return err
	case err != nil:
		return disconnected(ctx)
	case reply.Status/100 != 2 && !answered:
		return readProblem(reply.Status, reply.Body, token.Access)
	}
	return nil
}

// drain gives a stream that has answered a moment to end, which saves its connection.
func drain(body io.ReadCloser) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = io.CopyN(io.Discard, body, 4096)
	}()
	select {
	case <-ended:
		_ = body.Close()
	case <-time.After(20 * time.Millisecond): // the end of the request's context closes it
	}
}

func disconnected(ctx context.Context) error {
	if ctx.Err() != nil {
		return failed(reasonUnavailable, mayHaveRun, "it stopped waiting for the gateway")
	}
	return failed(reasonUnavailable, mayHaveRun, "the connection to the gateway ended before it answered")
}
