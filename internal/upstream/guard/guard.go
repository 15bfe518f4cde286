// Package guard asks outside services about a call.
package guard

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	maxAnswerBytes = 64 << 10
	summaryLength  = 200
)

// Question is the call that a guard is asked about.
type Question struct {
	model.Called
	Host, Human, Agent, Session, TraceID string
	AgentVerified                        bool
	Teams                                []string
	// Arguments is a JSON object.
	Arguments jsontext.Value
}

// Answer is what a guard said.
type Answer struct {
	Allowed bool
	// Confidence is nil unless the guard gave one.
	Confidence *float64
	Latency    time.Duration
	// Failure says why there is no answer. It quotes nothing that the guard sent.
	Failure error
}

// Ask puts a question to a guard, once.
func Ask(ctx context.Context, client *http.Client, g *model.Guard, q *Question) (a Answer) {
	start := time.Now()
	defer func() { a.Latency = time.Since(start) }()
	ctx, cancel := context.WithTimeout(ctx, g.Duration())
	defer cancel()
	encode, decode := authZENRequest, authZENAnswer
	if g.Protocol == "simple" {
		encode, decode = simpleRequest, simpleAnswer
	}
	answer, err := post(ctx, client, g, encode(q))
	// A denial counts with any HTTP status, such as 403. An approval needs a 2xx.
	a = decode(answer)
	if err != nil && (a.Failure != nil || a.Allowed) {
		return Answer{Failure: err}
	}
	return a
}

var errNoDecision = errors.New("its answer has no decision")

// post returns whatever object the guard sent, along with a [StatusError].
func post(ctx context.Context, client *http.Client, g *model.Guard, question any) (rawjson.Object, error) {
	body, err := json.Marshal(question, json.Deterministic(true))
	if err != nil {
		return nil, errors.New("the call cannot be encoded")
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, g.URL, bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("its URL is not valid")
	}
	req.Header.Set("Content-Type", mcp.TypeJSON)
	for name, value := range g.Headers {
		req.Header.Set(name, string(value))
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil, errors.New(upstream.Describe(err))
	}
	defer resp.Body.Close()
	answer, err := read(resp)
	if resp.StatusCode/100 != 2 {
		err = &StatusError{resp.StatusCode}
	}
	return answer, err
}

func read(resp *http.Response) (rawjson.Object, error) {
	data, err := mcp.ReadAll(resp.Body, resp.ContentLength, maxAnswerBytes)
	if err != nil {
		return nil, errors.New("its answer did not arrive whole, in time and within 64 KiB")
	}
	answer, err := rawjson.ParseObject(data)
	if err != nil || answer.Unambiguous("decision") != nil {
		return nil, errNoDecision
	}
	return answer, nil
}

// StatusError is an HTTP status that a guard gave in place of an answer.
type StatusError struct{ Status int }

// Error names the status.
func (e *StatusError) Error() string { return fmt.Sprint("it answered HTTP ", e.Status) }

// CallersFault reports whether the caller could have brought a failure about, by
// sending more than the guard takes. A guard that fails open must still refuse that call.
func CallersFault(failure error) bool {
	e, ok := errors.AsType[*StatusError](failure)
	return ok && e.Status == http.StatusRequestEntityTooLarge
}

func confidence(in rawjson.Object) *float64 {
	if value, err := strconv.ParseFloat(string(in.Get("confidence")), 64); err == nil {
		return &value
	}
	return nil
}

// authZENRequest is an evaluation in OpenID AuthZEN's Authorization API 1.0.
func authZENRequest(q *Question) any {
	type object = map[string]any
	return object{
		"subject":  object{"type": "user", "id": q.Human, "properties": object{"agent": q.Agent, "agent_verified": q.AgentVerified, "teams": q.Teams}},
		"action":   object{"name": q.Name(), "properties": object{"method": q.Method, "effect": q.Effect, "arguments": q.Arguments}},
		"resource": object{"type": "mcp_server", "id": q.Server, "properties": object{"host": q.Host}},
		"context":  object{"session_id": q.Session, "trace_id": q.TraceID, "time": time.Now().UTC().Format(time.RFC3339)},
	}
}

func authZENAnswer(answer rawjson.Object) Answer {
	decision := answer.Get("decision").Kind()
	if decision != jsontext.KindTrue && decision != jsontext.KindFalse {
		return Answer{Failure: errNoDecision}
	}
	context, _ := rawjson.ParseObject(answer.Get("context"))
	return Answer{Allowed: decision == jsontext.KindTrue, Confidence: confidence(context)}
}

func simpleRequest(q *Question) any {
	summary := q.Arguments.Clone()
	_ = summary.Compact() // else as it was written
	return map[string]string{
		"agent_id": q.Agent, "org_id": q.Host, "action_type": string(q.Effect), "action_name": q.Name(),
		"action_source": q.Server, "session_id": q.Session, "input_summary": fmt.Sprintf("%.*s", summaryLength, string(summary)),
	}
}

// simpleAnswer treats any decision but "approve" as a denial.
func simpleAnswer(answer rawjson.Object) Answer {
	decision, _ := answer.String("decision")
	if decision == "" {
		return Answer{Failure: errNoDecision}
	}
	return Answer{Allowed: decision == "approve", Confidence: confidence(answer)}
}
