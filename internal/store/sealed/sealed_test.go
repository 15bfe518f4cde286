package sealed

import (
	"bytes"
	"errors"
	"strings"
	"testing"
)

func newKey(t *testing.T) *Key {
	t.Helper()
	key, err := Parse(Generate() + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func TestASealedValueOpensOnlyWholeAndInItsPlace(t *testing.T) {
	key := newKey(t)
	sealed, err := key.Seal("here", "hunter2")
	var got string
	if err != nil || bytes.Contains(sealed, []byte("hunter2")) || key.Open("here", sealed, &got) != nil || got != "hunter2" {
		t.Fatalf("%q, %v", got, err)
	}
	failures := []error{key.Open("there", sealed, &got), newKey(t).Open("here", sealed, &got)}
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		failures = append(failures, key.Open("here", changed, &got), key.Open("here", sealed[:i], &got))
	}
	for i, err := range failures {
		if !errors.Is(err, ErrWrongKey) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestATagCoversWhereItsPartsEnd(t *testing.T) {
	key := newKey(t)
	tag := key.Tag("ab", "c")
	if !key.HasTag(tag, "ab", "c") || key.HasTag(tag, "a", "bc") || key.HasTag(tag, "ab", "c", "") || key.HasTag("", "ab", "c") || newKey(t).HasTag(tag, "ab", "c") {
		t.Error("a tag fits the wrong parts, or not its own")
	}
}

func TestABadKeyIsNotQuoted(t *testing.T) {
	for _, bad := range []string{"hunter2", strings.Repeat("ab", 32), "not base64 at all!"} {
		if _, err := Parse(bad); err == nil || strings.Contains(err.Error(), bad) {
			t.Errorf("%s: %v", bad, err)
		}
	}
}
