package mcp

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

func request(method, params string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"` + method + `","params":` + params + `}`
}

func call(params string) string { return request("tools/call", params) }

func ping(id string) string { return `{"jsonrpc":"2.0","id":` + id + `,"method":"ping"}` }

func pingWith(members string) string { return ping("1," + members) }

var accepted = map[string]struct {
	body string
	want Message
}{
	"call":               {call(`{"name":"a","arguments":{"Name":1,"name":2,"n":1e999}}`), Message{ID: []byte("1"), Method: "tools/call", Name: "a", Arguments: []byte(`{"Name":1,"name":2,"n":1e999}`)}},
	"escapes":            {`{"jsonrpc":"2.0","id":"\u0061","m\u0065thod":"tools\/call","params":{"n\u0061me":"\u0062"}}`, Message{ID: []byte(`"\u0061"`), Method: "tools/call", Name: "b"}},
	"white space":        {" \r\n" + ping(" -7 ") + "\n\t", Message{ID: []byte("-7"), Method: "ping"}},
	"64-bit id":          {ping("9007199254740993"), Message{ID: []byte("9007199254740993"), Method: "ping"}},
	"unknown members":    {pingWith(`"ids":1,"params":null`), Message{ID: []byte("1"), Method: "ping"}},
	"meta is not _meta":  {request("ping", `{"meta":null}`), Message{ID: []byte("1"), Method: "ping"}},
	"notification":       {`{"jsonrpc":"2.0","method":"notifications/initialized"}`, Message{Method: "notifications/initialized"}},
	"result":             {`{"jsonrpc":"2.0","id":1,"result":{}}`, Message{ID: []byte("1")}},
	"error":              {`{"jsonrpc":"2.0","id":1,"error":{"code":1}}`, Message{ID: []byte("1")}},
	"result, null error": {`{"jsonrpc":"2.0","id":1,"result":{},"error":null}`, Message{ID: []byte("1")}},
	"later page":         {request("tools/list", `{"cursor":"c"}`), Message{ID: []byte("1"), Method: "tools/list", Paged: true}},
	"resource":           {request("resources/read", `{"uri":"a://b","_meta":{"traceparent":"t"}}`), Message{ID: []byte("1"), Method: "resources/read", Name: "a://b", Item: "a://b", TraceParent: "t"}},
	"tasks":              {request("tasks/get", `{"taskId":"a","_meta":{"`+MetaRelatedTask+`":{"taskId":"b"}}}`), Message{ID: []byte("1"), Method: "tasks/get", Name: "a", Tasks: []string{"a", "b"}}},
	"listened tasks":     {request("subscriptions/listen", `{"notifications":{"taskIds":["a","b"]}}`), Message{ID: []byte("1"), Method: "subscriptions/listen", Tasks: []string{"a", "b"}}},
}

// refused holds bodies by the code of their refusal.
var refused = map[int]map[string]string{
	CodeParseError: {
		"empty":            ``,
		"cut short":        `{"jsonrpc":"2.0","id":1,"method":"pi`,
		"second value":     ping("1") + call(`{"name":"a"}`),
		"trailing NUL":     ping("1") + "\x00",
		"trailing comma":   pingWith(`"a":1,"b":[1,]`),
		"comment":          pingWith(`/**/"a":1`),
		"NaN":              call(`{"name":"a","arguments":{"n":NaN}}`),
		"invalid UTF-8":    call("{\"name\":\"a\",\"arguments\":{\"s\":\"\xff\"}}"),
		"overlong UTF-8":   call("{\"name\":\"\xc1\xa1\"}"),
		"lone surrogate":   call(`{"name":"a\ud800"}`),
		"raw control":      call("{\"name\":\"a\n\"}"),
		"byte-order mark":  "\uFEFF" + ping("1"),
		"UTF-16":           strings.Join(strings.Split(ping("1"), ""), "\x00") + "\x00",
		"id with a zero":   ping("01"),
		"mismatched close": `{"jsonrpc":"2.0","id":1,"method":"ping"]`,
	},
	CodeInvalidRequest: {
		"batch":                   "[" + ping("1") + "]",
		"batch after white space": " \n[]",
		"not an object":           `"ping"`,
		"method twice":            pingWith(`"method":"tools/call"`),
		"method twice, escaped":   pingWith(`"\u006dethod":"tools/call"`),
		"name twice":              call(`{"name":"a","name":"b"}`),
		"deep duplicate":          call(`{"name":"a","arguments":{"x":[{"k":1,"k":2}]}}`),
		"Method":                  pingWith(`"Method":"tools/call"`),
		"ID":                      pingWith(`"ID":2`),
		"dotless i":               pingWith(`"ıd":2`),
		"long s":                  pingWith(`"paramſ":{}`),
		"NUL ends the key":        pingWith(`"method\u0000x":"tools/call"`),
		"NUL inside the key":      pingWith(`"met\u0000hod":"tools/call"`),
		"leading underscore":      pingWith(`"_method":"tools/call"`),
		"dash":                    pingWith(`"me-thod":"tools/call"`),
		"null id":                 ping("null"),
		"fractional id":           ping("1.5"),
		"whole id with a point":   ping("1.0"),
		"id with an exponent":     ping("1e3"),
		"object id":               ping("{}"),
		"boolean id":              ping("true"),
		"request with no id":      `{"jsonrpc":"2.0","method":"tools/call","params":{"name":"a"}}`,
		"notification with an id": request("notifications/cancelled", `{}`),
		"no version":              `{"id":1,"method":"ping"}`,
		"numeric version":         `{"jsonrpc":2.0,"id":1,"method":"ping"}`,
		"null method":             `{"jsonrpc":"2.0","id":1,"method":null,"result":{}}`,
		"empty method":            request("", `{}`),
		"method and result":       pingWith(`"result":{}`),
		"result and error":        `{"jsonrpc":"2.0","id":1,"result":{},"error":{}}`,
		"result and params":       `{"jsonrpc":"2.0","id":1,"result":{},"params":{}}`,
		"id alone":                `{"jsonrpc":"2.0","id":1}`,
	},
	CodeInvalidParams: {
		"params by position":    call(`["a"]`),
		"no name":               call(`{}`),
		"numeric name":          call(`{"name":1}`),
		"Name":                  call(`{"name":"a","Name":"b"}`),
		"_name":                 call(`{"name":"a","_name":"b"}`),
		"name with NUL":         call(`{"name\u0000":"b","name":"a"}`),
		"Arguments":             call(`{"name":"a","Arguments":{}}`),
		"_META":                 call(`{"name":"a","_META":{}}`),
		"task_id":               request("tasks/get", `{"taskId":"a","task_id":"b"}`),
		"Kelvin sign":           request("tasks/get", `{"taskId":"a","tas\u212aId":"b"}`),
		"numeric listened task": request("subscriptions/listen", `{"notifications":{"taskIds":["a",1]}}`),
		"listed URI":            request("completion/complete", `{"ref":{"uri":["a://b"]}}`),
		"Ref":                   request("completion/complete", `{"ref":{"name":"a"},"Ref":{}}`),
		"numeric listened URI":  request("subscriptions/listen", `{"notifications":{"resourceSubscriptions":[1]}}`),
		"empty URI":             request("resources/subscribe", `{"uri":""}`),
		"nameless related task": request("ping", `{"_meta":{"`+MetaRelatedTask+`":{}}}`),
	},
}

func TestScanAccepts(t *testing.T) {
	for name, tc := range accepted {
		if got, err := Scan([]byte(tc.body), 128); err != nil || !reflect.DeepEqual(got, tc.want) {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, tc.want)
		}
	}
}

func TestScanRefuses(t *testing.T) {
	for code, bodies := range refused {
		for name, body := range bodies {
			if _, err := Scan([]byte(body), 128); err == nil || err.Code != code || err.Data.Reason != ReasonInvalid {
				t.Errorf("%s: got %#v, want code %d", name, err, code)
			}
		}
	}
}

func TestScanLimits(t *testing.T) {
	for name, tc := range map[string]struct {
		limit int
		body  func(n int) string
	}{
		"nested arrays": {128, func(n int) string { return pingWith(`"a":` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1)) }},
		"nested objects": {128, func(n int) string {
			return pingWith(`"a":` + strings.Repeat(`{"a":`, n-1) + "1" + strings.Repeat("}", n-1))
		}},
		"brackets in strings": {128, func(n int) string {
			return pingWith(`"s":"[[\"]]]]{\\","a":` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1))
		}},
		"id":     {MaxIDBytes, func(n int) string { return ping(strings.Repeat("1", n)) }},
		"method": {MaxMethodBytes, func(n int) string { return request(strings.Repeat("m", n), `{}`) }},
		"tasks": {MaxTaskIDs, func(n int) string {
			return request("subscriptions/listen", `{"notifications":{"taskIds":["a"`+strings.Repeat(`,"a"`, n-1)+`]}}`)
		}},
	} {
		if _, err := Scan([]byte(tc.body(tc.limit)), 128); err != nil {
			t.Errorf("%s at the limit: %v", name, err)
		}
		if _, err := Scan([]byte(tc.body(tc.limit+1)), 128); err == nil {
			t.Errorf("%s: accepted past the limit", name)
		}
	}
}

func TestRefusalKeepsTheIDAndQuotesNoValue(t *testing.T) {
	for _, arguments := range []string{`{"password":hunter2}`, `{"a":"hunter2","a":1}`, `["hunter2",` + strings.Repeat("[", 20000)} {
		msg, err := Scan([]byte(call(`{"name":"a","arguments":`+arguments+`}`)), 128)
		if err == nil || string(msg.ID) != "1" || strings.Contains(err.Message, "hunter2") {
			t.Errorf("%.40s: got id %s and %v", arguments, msg.ID, err)
		}
	}
}

// FuzzScan holds Scan to encoding/json, which ignores letter case and keeps the
// last of two keys.
func FuzzScan(f *testing.F) {
	for _, tc := range accepted {
		f.Add([]byte(tc.body))
	}
	for _, bodies := range refused {
		for _, body := range bodies {
			f.Add([]byte(body))
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		msg, failure := Scan(body, 128)
		if failure != nil {
			if response := failure.Response(msg.ID); !json.Valid(response) {
				t.Fatalf("the refusal is not JSON: %q", response)
			}
			return
		}
		var other struct {
			ID, Params json.RawMessage
			Method     string
		}
		if err := json.Unmarshal(body, &other); err != nil || !utf8.Valid(body) {
			t.Fatalf("accepted what is not JSON in UTF-8: %v", err)
		}
		if other.Method != msg.Method || !bytes.Equal(other.ID, msg.ID) {
			t.Fatalf("read %q and id %s, encoding/json %q and id %s", msg.Method, msg.ID, other.Method, other.ID)
		}
		if msg.Method == "tools/call" {
			var params struct{ Name string }
			if err := json.Unmarshal(other.Params, &params); err != nil || params.Name != msg.Name {
				t.Fatalf("read the tool %q, encoding/json %q (%v)", msg.Name, params.Name, err)
			}
		}
	})
}
