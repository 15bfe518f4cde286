package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"sync/atomic"
)

// reply is what a target answered.
type reply struct {
	status int
	header http.Header
	body   []byte
}

// message is a JSON-RPC message.
type message struct {
	ID, Result json.RawMessage
	Method     string
	Params     struct{ ProgressToken json.RawMessage }
	Error      *struct{ Data struct{ Reason string } }
}

func (r reply) unexpected() error {
	return fmt.Errorf("got HTTP %d and not its result: %q", r.status, r.body[:min(len(r.body), 300)])
}

// answer returns the message that answers a request, and whether progress came before it.
func (r reply) answer(id []byte) (answer message, progressed bool, err error) {
	texts := [][]byte{r.body}
	if isEventStream(r.header) {
		texts = eventData(r.body)
	}
	answers := 0
	for _, text := range texts {
		var m message
		switch err := json.Unmarshal(text, &m); {
		case err != nil, m.Method == "" && !bytes.Equal(m.ID, id):
			return m, false, r.unexpected()
		case m.Method == "":
			answer = m
			answers++
		case m.Method == "notifications/progress" && answers == 0 && bytes.Equal(m.Params.ProgressToken, id):
			progressed = true
		}
	}
	if r.status != http.StatusOK || answers != 1 {
		return answer, false, r.unexpected()
	}
	return answer, progressed, nil
}

// eventData returns the data of each complete event that has any.
func eventData(stream []byte) (events [][]byte) {
	var data [][]byte
	for line := range bytes.Lines(stream) {
		line = bytes.TrimRight(line, "\r\n")
		if value, ok := bytes.CutPrefix(line, []byte("data:")); ok {
			data = append(data, value)
		} else if len(line) == 0 {
			if text := bytes.TrimSpace(bytes.Join(data, []byte("\n"))); len(text) > 0 {
				events = append(events, text)
			}
			data = nil
		}
	}
	return events
}

// agreedVersion reads the reply to initialize.
func (r reply) agreedVersion() (string, error) {
	answer, _, err := r.answer([]byte("0"))
	var result struct{ ProtocolVersion string }
	if err != nil || json.Unmarshal(answer.Result, &result) != nil || result.ProtocolVersion == "" {
		return "", r.unexpected()
	}
	return result.ProtocolVersion, nil
}

// expectation is what every reply to some call must hold.
type expectation struct {
	result   func(json.RawMessage) error
	progress bool
	// known is the last body that was read in full and found right, cut at its
	// ids. One that differs only in those is right too, and costs little to check.
	known atomic.Pointer[knownBody]
}

type knownBody struct {
	events bool
	parts  [][]byte
}

func (e *expectation) check(r reply, id []byte) error {
	if known := e.known.Load(); known != nil && known.matches(r, id) {
		return nil
	}
	answer, progressed, err := r.answer(id)
	switch {
	case err != nil:
		return err
	case answer.Result == nil || answer.Error != nil:
		return r.unexpected()
	case e.progress && !progressed:
		return errors.New("got no progress event before its result")
	}
	if err := e.result(answer.Result); err != nil {
		return err
	}
	e.known.Store(&knownBody{isEventStream(r.header), bytes.Split(bytes.Clone(r.body), id)})
	return nil
}

func (k *knownBody) matches(r reply, id []byte) bool {
	rest, ok := bytes.CutPrefix(r.body, k.parts[0])
	for _, part := range k.parts[1:] {
		ok = ok && bytes.HasPrefix(rest, id) && bytes.HasPrefix(rest[len(id):], part)
		if ok {
			rest = rest[len(id)+len(part):]
		}
	}
	return ok && len(rest) == 0 && r.status == http.StatusOK && isEventStream(r.header) == k.events
}

// equalTo accepts a result however it is encoded, and with members that say
// nothing about it: _meta, and an isError that is false.
func equalTo(want []byte) func(json.RawMessage) error {
	decode := func(text []byte) (result object) {
		_ = json.Unmarshal(text, &result) // what is no object equals none
		delete(result, "_meta")
		if result["isError"] == false {
			delete(result, "isError")
		}
		return result
	}
	return func(got json.RawMessage) error {
		if bytes.Equal(got, want) || reflect.DeepEqual(decode(got), decode(want)) {
			return nil
		}
		at := 0
		for at < min(len(got), len(want)) && got[at] == want[at] {
			at++
		}
		return fmt.Errorf("got a wrong result, of %d bytes for %d. From byte %d it has %.80q for %.80q", len(got), len(want), at, []byte(got[at:]), want[at:])
	}
}

// namesAllTools accepts a list that has each of the upstream's tools.
func namesAllTools(prefix string) func(json.RawMessage) error {
	return func(got json.RawMessage) error {
		type entry struct{ Name string }
		var result struct{ Tools []entry }
		if err := json.Unmarshal(got, &result); err != nil {
			return fmt.Errorf("got no list of tools: %w", err)
		}
		for _, t := range allTools() {
			if !slices.Contains(result.Tools, entry{prefix + t.name}) {
				return fmt.Errorf("got a list of %d tools without %s: have the gateway list all %d on one page, or leave this scenario out with --only", len(result.Tools), prefix+t.name, listedTools)
			}
		}
		return nil
	}
}
