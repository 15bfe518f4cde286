package rawjson

import (
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

func TestIsReadsEscapes(t *testing.T) {
	for value, want := range map[string]bool{`"task"`: true, `"t\u0061sk"`: true, `"tasks"`: false, `["task"]`: false, `null`: false} {
		if got := (Object{{"a", jsontext.Value(value)}}).Is("a", "task"); got != want {
			t.Errorf("%s: got %v", value, got)
		}
	}
}
