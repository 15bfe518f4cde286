package upstream

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const maxPages = 1000

// StatusError is an HTTP status that a server gave in place of an answer.
type StatusError struct {
	Status int
	// Challenge is the WWW-Authenticate header.
	Challenge []string
}

// Unauthorized reports whether an error is a server's 401, and returns its challenge.
func Unauthorized(err error) (challenge []string, ok bool) {
	if e, isStatus := errors.AsType[*StatusError](err); isStatus && e.Status == http.StatusUnauthorized {
		return e.Challenge, true
	}
	return nil, false
}

// Error says what the status means for whoever declared the server.
func (e *StatusError) Error() string {
	advice := ""
	switch {
	case e.Status == http.StatusUnauthorized || e.Status == http.StatusForbidden:
		advice = ": it needs each person's own login, or a credential in headers_wo that it accepts"
	case e.Status/100 == 3:
		advice = ": redirects are not followed, so its url must be the final address (mind a trailing slash)"
	case e.Status == http.StatusNotFound || e.Status == http.StatusMethodNotAllowed:
		advice = ": its url must be a Streamable HTTP endpoint, which usually ends in /mcp"
	}
	return fmt.Sprintf("it answered HTTP %d%s", e.Status, advice)
}

// errRefused is a JSON-RPC error. The server's own text is left out, since it
// could repeat a credential.
var errRefused = errors.New("it answered with a JSON-RPC error")

// ListTools asks a server for all its tools, in whichever revision it speaks.
// It reads the definitions as the server wrote them, as the proxy does, so that
// both arrive at the same digests.
func (c *Client) ListTools(ctx context.Context, to Target) ([]*classify.Tool, error) {
	to.Human = "" // what one person has done to their process must not shape everyone's catalogue
	d := discovery{client: c, to: to}
	defer d.hangUp(ctx)
	offersTools, err := d.initialize(ctx)
	if err != nil {
		if !unsupported(err) {
			return nil, err
		}
		d.version, offersTools = mcp.StatelessRevision, true
	}
	tools, err := d.listTools(ctx)
	if !offersTools && unsupported(err) {
		return nil, nil
	}
	return tools, err
}

// unsupported reports whether an error may be a server's way to say that it
// lacks a method, as opposed to a failure that says nothing about it.
func unsupported(err error) bool {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.Status/100 == 4 && e.Status != http.StatusUnauthorized && e.Status != http.StatusTooManyRequests
	}
	return errors.Is(err, errRefused)
}

// discovery is one short conversation with a server.
type discovery struct {
	client           *Client
	to               Target
	version, session string
	lastID           int
}

var clientInfo = map[string]string{"name": "mcpgate", "version": "1"}

func (d *discovery) initialize(ctx context.Context) (offersTools bool, err error) {
	result, err := d.call(ctx, "initialize", map[string]any{"protocolVersion": mcp.SessionRevision, "capabilities": struct{}{}, "clientInfo": clientInfo})
	if err != nil {
		return false, err
	}
	d.version, _ = result.String("protocolVersion")
	capabilities, _ := rawjson.ParseObject(result.Get("capabilities"))
	resp, err := d.post(ctx, map[string]any{"method": "notifications/initialized"})
	if err != nil {
		return false, err
	}
	return capabilities.Has("tools"), resp.Body.Close()
}

func (d *discovery) listTools(ctx context.Context) (all []*classify.Tool, err error) {
	params := map[string]any{}
	if mcp.IsStateless(d.version) {
		params["_meta"] = map[string]any{
			mcp.MetaVersion:      d.version,
			mcp.MetaClient:       clientInfo,
			mcp.MetaCapabilities: struct{}{},
		}
	}
	for page := 0; page < maxPages && len(all) <= model.MaxTools; page++ {
		result, err := d.call(ctx, "tools/list", params)
		if err != nil {
			return nil, err
		}
		_, tools, err := classify.ParseTools(result.Get("tools"))
		if err != nil {
			return nil, fmt.Errorf("its list cannot be read: %w", err)
		}
		all = append(all, tools...)
		cursor, _ := result.String("nextCursor")
		if cursor == "" && len(all) <= model.MaxTools {
			return all, nil
		}
		params["cursor"] = cursor
	}
	return nil, fmt.Errorf("it lists more than %d tools or %d pages", model.MaxTools, maxPages)
}

func (d *discovery) header() http.Header {
	header := http.Header{"Accept": {mcp.TypeJSON + ", " + mcp.TypeSSE}, "User-Agent": {"mcpgate"}}
	if d.version != "" {
		header.Set(mcp.HeaderVersion, d.version)
	}
	if d.session != "" {
		header.Set(mcp.HeaderSession, d.session)
	}
	return header
}

func (d *discovery) post(ctx context.Context, message map[string]any) (*http.Response, error) {
	message["jsonrpc"] = "2.0"
	body, err := json.Marshal(message, json.Deterministic(true))
	if err != nil {
		return nil, err
	}
	header := d.header()
	header.Set("Content-Type", mcp.TypeJSON)
	if mcp.IsStateless(d.version) {
		header.Set(mcp.HeaderMethod, fmt.Sprint(message["method"]))
	}
	resp, err := d.client.Send(ctx, d.to, http.MethodPost, header, body)
	if err != nil {
		return nil, &connectionError{err}
	}
	return resp, nil
}

// connectionError keeps a network error's cause but not its text, which names
// addresses that an agent has no need to learn.
type connectionError struct{ cause error }

func (e *connectionError) Error() string { return Describe(e.cause) }
func (e *connectionError) Unwrap() error { return e.cause }

func (d *discovery) call(ctx context.Context, method string, params any) (rawjson.Object, error) {
	d.lastID++
	resp, err := d.post(ctx, map[string]any{"id": d.lastID, "method": method, "params": params})
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, &StatusError{Status: resp.StatusCode, Challenge: resp.Header.Values("WWW-Authenticate")}
	}
	if session := resp.Header.Get(mcp.HeaderSession); session != "" {
		d.session = session
	}
	answer, err := d.readAnswer(resp)
	if errors.Is(err, mcp.ErrTooLarge) {
		return nil, fmt.Errorf("its answer is larger than the limit of %d bytes", d.client.cfg.MaxReplyBytes)
	} else if err != nil {
		return nil, &connectionError{err}
	}
	if answer.Has("error") {
		return nil, fmt.Errorf("%w to %s", errRefused, method)
	}
	result, err := rawjson.ParseObject(answer.Get("result"))
	if err != nil || result.Unambiguous("tools") != nil {
		return nil, fmt.Errorf("its answer to %s is not MCP; check its url", method)
	}
	return result, nil
}

// readAnswer returns the response in a JSON or SSE body, or nil if it is not JSON.
func (d *discovery) readAnswer(resp *http.Response) (rawjson.Object, error) {
	if mcp.MediaType(resp.Header.Get("Content-Type")) != mcp.TypeSSE {
		data, err := mcp.ReadAll(resp.Body, resp.ContentLength, d.client.cfg.MaxReplyBytes)
		if answer, parseErr := rawjson.ParseObject(data); parseErr == nil {
			return answer, nil
		}
		return nil, err
	}
	events := mcp.NewEventReader(resp.Body, d.client.cfg.MaxReplyBytes)
	for {
		event, err := events.Next()
		if err != nil {
			return nil, err
		}
		if message, err := rawjson.ParseObject(event.Data); err == nil && (message.Has("result") || message.Has("error")) {
			return message, nil
		}
	}
}

func (d *discovery) hangUp(ctx context.Context) {
	if d.session == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if resp, err := d.client.Send(ctx, d.to, http.MethodDelete, d.header(), nil); err == nil {
		resp.Body.Close()
	}
}
