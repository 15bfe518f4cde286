package rawjson

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestResembled(t *testing.T) {
	for _, tc := range []struct {
		key, name string
		want      bool
	}{
		{"Amount", "amount", true},
		{"bankAccount", "bank_account", true},
		{"bank-account", "bankAccount", true},
		{"amount\x00x", "amount", true},
		{"ıd", "id", true},
		{"tas\u212a", "task", true},
		{"from", "from_", true},
		{"from_", "from", true},
		{"größeMax", "größe_max", true},
		{"meta", "_meta", false},
		{"amounts", "amount", false},
		{"amoun", "amount", false},
		{"", "amount", false},
	} {
		if got := Resembled(tc.key, []string{tc.name}) != ""; got != tc.want {
			t.Errorf("%q for %q: got %v", tc.key, tc.name, got)
		}
	}
}

func TestCheckReadsKeysAtAnyDepthAndNoValues(t *testing.T) {
	for value, ok := range map[string]bool{
		`{"amount":1,"a":"Amount","b":["Amount"]}`: true,
		`{"amount":1,"Amount":2}`:                  false,
		`{"a":[{"\u0041mount":2}]}`:                false,
		`{"a":{},"AMOUNT":2}`:                      false,
		`{"a":`:                                    false,
	} {
		if err := Check([]byte(value), []string{"amount"}); (err == nil) != ok {
			t.Errorf("%s: got %v", value, err)
		}
	}
}

// What passes the check, encoding/json reads as a strict parser does.
func FuzzCheck(f *testing.F) {
	for _, seed := range []string{`{"task":"a"}`, `{"task":"a","TASK":"b"}`, "{\"taſ\u212a\":\"b\"}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		var loose struct{ Task json.RawMessage }
		var exact map[string]json.RawMessage
		if Check([]byte(value), []string{"task"}) == nil && json.NewDecoder(strings.NewReader(value)).Decode(&exact) == nil &&
			json.Unmarshal([]byte(value), &loose) == nil && string(loose.Task) != string(exact["task"]) {
			t.Errorf("read as %s and as %s", loose.Task, exact["task"])
		}
	})
}
