package chain

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
)

const replica = "0123456789abcdef"

// The expectation follows the package comment, from which others write their own verifiers.
func TestAppendWritesTheDocumentedFormat(t *testing.T) {
	prev := Hash{1, 2, 3}
	const body = `{"tool":"a","replica":"` + replica + `","seq":7,"hash":"`
	want := sha256.Sum256(fmt.Appendf(nil, "%s%x", body, prev[:]))
	line, hash := Append([]byte(`{"tool":"a"`), replica, 7, prev)
	if hash != want || string(line) != fmt.Sprintf("%s%x\"}\n", body, want) || !bytes.HasSuffix(line, hash.Ending()) {
		t.Errorf("got %s and %x", line, hash)
	}
}

func TestALineFollowsOnlyItsPredecessor(t *testing.T) {
	prev := Hash{1}
	// A member that looks like the line's end must not be taken for it.
	line, hash := Append([]byte(`{"object":{"a":1,"replica":"ffffffffffffffff","seq":9}`), replica, 7, prev)
	link, ok := ParseLink(bytes.TrimSpace(line))
	if !ok || string(link.Replica) != replica || link.Seq != 7 || link.Hash != hash {
		t.Fatalf("got %+v, %t", link, ok)
	}
	digest := link.Digest()
	for _, other := range []Hash{{}, prev, hash, prev} {
		if link.Follows(other) != (other == prev) || (digest.After(other) == hash) != (other == prev) {
			t.Errorf("wrong answer for the predecessor %x", other)
		}
	}
}

func TestEveryChangedBitBreaksALine(t *testing.T) {
	line, _ := Append([]byte(`{"tool":"a"`), replica, 7, Hash{})
	line = bytes.TrimSpace(line)
	for bit := range 8 * len(line) {
		changed := bytes.Clone(line)
		changed[bit/8] ^= 1 << (bit % 8)
		if link, ok := ParseLink(changed); ok && link.Follows(Hash{}) {
			t.Errorf("%s passes", changed)
		}
	}
}

func TestParseLink(t *testing.T) {
	digits := strings.Repeat("ab", sha256.Size)
	line := func(seq, hash string) string {
		return `{"a":1,"replica":"` + replica + `","seq":` + seq + `,"hash":"` + hash + `"}`
	}
	for text, want := range map[string]bool{
		line("1", digits):                         true,
		line("9223372036854775807", digits):       true,
		line("9223372036854775808", digits):       false,
		line("0", digits):                         false,
		line("-1", digits):                        false,
		line("1", strings.ToUpper(digits)):        false,
		line("1", digits[1:]):                     false,
		line("1", digits+"a"):                     false,
		line("1", digits) + "\n":                  false,
		`{"a":1,"seq":1,"hash":"` + digits + `"}`: false,
		`"}`: false,
		``:   false,
	} {
		if _, ok := ParseLink([]byte(text)); ok != want {
			t.Errorf("%q: got %t", text, ok)
		}
	}
}

func TestEachLine(t *testing.T) {
	for text, want := range map[string][]string{"": nil, "a\n\nb\r\n": {"a\n", "\n", "b\r\n"}, "a\nb": {"a\n", "b"}} {
		var got []string
		check(t, EachLine(strings.NewReader(text), func(line []byte) error {
			got = append(got, string(line))
			return nil
		}))
		if !slices.Equal(got, want) {
			t.Errorf("%q: got %q", text, got)
		}
	}
}

func TestAnOverlongLineComesInPieces(t *testing.T) {
	text := strings.Repeat("x", 2*MaxLine+1) + "\nnext\n"
	var pieces, total int
	var last string
	check(t, EachLine(strings.NewReader(text), func(line []byte) error {
		pieces, total, last = pieces+1, total+len(line), string(line[:min(len(line), 9)])
		return nil
	}))
	if pieces < 3 || total != len(text) || last != "next\n" {
		t.Errorf("%d pieces of %d bytes, and last %q", pieces, total, last)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
