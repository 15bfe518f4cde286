package txntoken_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
)

func sum(canonical string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(canonical))) }

// Servers in other languages compute this hash too, so its input is fixed byte for byte.
func TestHash(t *testing.T) {
	for name, tc := range map[string]struct{ value, canonical string }{
		"nothing":              {``, `{}`},
		"null":                 {`null`, `{}`},
		"order and spaces":     {`{ "b":1, "a":{"d":[2, 1],"c":null} }`, `{"a":{"c":null,"d":[2,1]},"b":1}`},
		"escapes":              {`{"a":"\u0041\/\n"}`, `{"a":"A/\n"}`},
		"a large integer":      {`[9007199254740993]`, `[9007199254740993]`},
		"a number's spelling":  {`[1.0,1e2]`, `[1.0,1e2]`},
		"a repeated key":       {value: `{"a":1,"a":2}`},
		"invalid UTF-8":        {value: "\"\xff\""},
		"two values":           {value: `{}{}`},
		"an unfinished object": {value: `{"a":`},
	} {
		t.Run(name, func(t *testing.T) {
			value := []byte(tc.value)
			got, err := txntoken.Hash(value)
			if (err != nil) != (tc.canonical == "") || err == nil && got != sum(tc.canonical) {
				t.Errorf("got %q, %v; want the hash of %q", got, err, tc.canonical)
			}
			if string(value) != tc.value {
				t.Errorf("the caller's bytes became %s", value)
			}
		})
	}
}

func TestReadCall(t *testing.T) {
	for body, want := range map[string]txntoken.Call{
		`{"id":1,"method":"tools/call","params":{"name":"t","arguments":{"a":1},"_meta":{"b":2}}}`: {"tools/call", "t", sum(`{"a":1}`)},
		`{"method":"tools/call","params":{"name":"t"}}`:                                            {"tools/call", "t", sum(`{}`)},
		`{"method":"resources/read","params":{"uri":"u","_meta":{"b":2}}}`:                         {"resources/read", "", sum(`{"uri":"u"}`)},
		`{"method":"other","params":[1]}`:                                                          {"other", "", sum(`[1]`)},
		`{"result":{},"id":1}`:                                                                     {"", "", sum(`{"id":1,"result":{}}`)},
	} {
		if got, err := txntoken.ReadCall([]byte(body)); err != nil || got != want {
			t.Errorf("%s: got %v, %v", body, got, err)
		}
	}
}

func TestReadCallRefusesWhatParsersCouldReadDifferently(t *testing.T) {
	for _, body := range []string{
		`{`, `[]`, `{"method":7}`,
		`{"method":"ping","Method":"tools/call"}`,
		`{"method":"ping","PARAMS":{}}`,
		`{"method":"tools/call"}`,
		`{"method":"tools/call","params":{"name":7}}`,
		`{"method":"tools/call","params":{"name":"t","Name":"u"}}`,
		`{"method":"tools/call","params":{"name":"t","arguments":{"a":1,"a":2}}}`,
	} {
		if got, err := txntoken.ReadCall([]byte(body)); err == nil {
			t.Errorf("%s was read as %v", body, got)
		}
	}
}

func TestForced(t *testing.T) {
	claims := txntoken.Claims{Obligations: []txntoken.Obligation{
		{Policy: "masks"},
		{Policy: "own", Arguments: map[string]json.RawMessage{"filter.owner": []byte(`"alice"`), "limit": []byte(`5`)}},
	}}
	for path, want := range map[string]string{"filter.owner": "alice", "filter": "", "limit": ""} {
		var got string
		if found := claims.Forced(path, &got); found != (want != "") || got != want {
			t.Errorf("%s: got %q, %t", path, got, found)
		}
	}
}
