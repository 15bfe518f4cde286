package httphead

import (
	"bytes"
	"testing"
)

func TestEveryByteIsJudgedInEveryPlace(t *testing.T) {
	for _, around := range []byte(" a~") {
		for place := range 19 {
			for c := range 256 {
				text := bytes.Repeat([]byte{around}, 19)
				if text[place] = byte(c); isPrintable(string(text)) != (c >= ' ' && c <= '~') {
					t.Fatalf("wrong about %q", text)
				}
			}
		}
	}
}
