package mcp

import (
	"reflect"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
)

// skim feeds a message in pieces of a size, and returns its outline and what may go.
func skim(message string, size int) (outline, sent string) {
	s := Skimmer{Read: []string{"task"}, Held: []string{"tools"}}
	for at := 0; at < len(message); at += size {
		if free := s.Feed([]byte(message[at:min(at+size, len(message))])); free > 0 {
			sent = message[:at+free]
		}
	}
	return string(s.Outline()), sent
}

// skimmed has messages with what of them is held back, and their outline if that differs.
var skimmed = []struct{ sent, held, outline string }{
	{`{"id":1,"result":{"content":[{"a":"]\"}\\"}]`, `}}`, `{"id":1,"result":{"content":[]}}`},
	{` { "result" : { "a" : "x" , "n" : 1 , "b" : { }`, ` , "isError" : true } , "id" : "}" } `, ` { "result" : { "a" : "" , "n" : 1 , "b" : {} , "isError" : true } , "id" : "}" } `},
	{`{"r\u0065sult":{"a":[1]`, `,"task":{"taskId":"t"}}}`, `{"r\u0065sult":{"a":[],"task":{"taskId":"t"}}}`},
	{`{"result":{"_meta":{"a":1}`, `,"tools":[1],"b":[2]}}`, `{"result":{"_meta":{},"tools":[1],"b":[2]}}`},
	{`{"result":{"a":[1]`, `},"result":{"b":[2]}}`, `{"result":{"a":[]},"result":{"b":[2]}}`},
	{`{"result":{"a":[1]`, `}}{"result":{"b":[2]}}`, `{"result":{"a":[]}}{"result":{"b":[2]}}`},
	{held: `{"result":{"T\u004fols":[1],"a":[2]}}`},
	{held: `{"error":{"data":[1]},"result":{"a":[2]}}`},
	{held: `{"method":"m","result":{"a":[2]}}`},
	{held: `{"id":{"a":[1]},"result":[{"a":[2]}]}`},
	{held: `[{"result":{"a":[2]}}]`},
	{held: `<p>{"result":{"a":[2]}}`},
}

func TestOnlyTheBulkOfAResultMayGo(t *testing.T) {
	for _, tc := range skimmed {
		message := tc.sent + tc.held
		if tc.outline == "" {
			tc.outline = message
		}
		for size := 1; size <= len(message); size++ {
			if outline, sent := skim(message, size); outline != tc.outline || sent != tc.sent {
				t.Fatalf("%s in pieces of %d: outline %s, sent %s", message, size, outline, sent)
			}
		}
	}
}

// FuzzSkimmer checks that the outline shows the filter all that it reads of a
// message, and that neither a whole message nor a list goes before that.
func FuzzSkimmer(f *testing.F) {
	for _, tc := range skimmed {
		f.Add(tc.sent+tc.held, uint8(2))
	}
	f.Fuzz(func(t *testing.T, message string, size uint8) {
		outline, sent := skim(message, int(size)+1)
		if whole, wholeSent := skim(message, len(message)+1); whole != outline || wholeSent != sent {
			t.Fatalf("in pieces: %s and %s; whole: %s and %s", outline, sent, whole, wholeSent)
		}
		parsed, err := rawjson.ParseObject([]byte(message))
		if err != nil {
			return
		}
		if _, err := rawjson.ParseObject([]byte(sent)); err == nil || rawjson.At([]byte(sent+"}}"), "result").Get("tools") != nil {
			t.Fatalf("sent %s", sent)
		}
		read := func(message rawjson.Object) (all []string) {
			for _, m := range message {
				if all = append(all, m.Name); m.Name != "result" || rawjson.Split(m.Value) == nil {
					all = append(all, string(m.Value))
					continue
				}
				for _, inner := range rawjson.Split(m.Value) {
					if all = append(all, inner.Name, inner.Value.Kind().String()); inner.Name == "task" || inner.Name == "tools" {
						all = append(all, string(inner.Value))
					}
				}
			}
			return all
		}
		if seen, err := rawjson.ParseObject([]byte(outline)); err != nil || !reflect.DeepEqual(read(seen), read(parsed)) {
			t.Fatalf("the outline is %s (%v)", outline, err)
		}
	})
}

// FuzzSplit holds Split and SplitArray to the parser that checks.
func FuzzSplit(f *testing.F) {
	for _, tc := range skimmed {
		f.Add([]byte(tc.sent + tc.held))
	}
	f.Add([]byte(` [ -1e5 ,null,"\\\\\"", {"":""},[] ] `))
	f.Fuzz(func(t *testing.T, data []byte) {
		members := rawjson.Split(data)
		if want, err := rawjson.ParseObject(data); err == nil && !reflect.DeepEqual(members, want) {
			t.Fatalf("got %q, want %q", members, want)
		}
		elements, _ := rawjson.SplitArray(data)
		if want, err := rawjson.ParseArray(data); err == nil && !reflect.DeepEqual(elements, want) {
			t.Fatalf("got %q, want %q", elements, want)
		}
	})
}
