// Package rawjson reads JSON without decoding it, so that bytes pass through
// unchanged. It also finds keys that one JSON parser would tell apart and another
// would not. With both "name" and "Name" in an object, the gateway could check one while the server reads the other.
package rawjson

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// Resembled returns the one of names that some parser could take key for, or "".
func Resembled(key string, names []string) string {
	cut, _, hasNUL := strings.Cut(key, "\x00")
	for _, name := range names {
		if beginApart(key, name) {
			continue
		}
		if strings.EqualFold(key, name) || spells(key, name) || hasNUL && spells(cut, name) {
			return name
		}
	}
	return ""
}

// beginApart is the quick answer for most pairs: they begin with different ASCII letters.
func beginApart(key, name string) bool {
	if key == "" || name == "" {
		return false
	}
	a, b := key[0]|0x20, name[0]|0x20
	return a != b && 'a' <= a && a <= 'z' && 'a' <= b && b <= 'z'
}

// spells compares a key with a name, ignoring NULs, underscores, dashes
// and letter case. It also folds the letters that only some libraries do, such
// as the dotless i. A plain "meta", which clients do send, is not "_meta".
func spells(key, name string) bool {
	if name == "" || name[0] == '_' && !strings.HasPrefix(strings.TrimLeft(key, "\x00"), "_") {
		return false
	}
	for _, r := range key {
		if r == 0 || r == '_' || r == '-' {
			continue
		}
		name = strings.TrimLeft(name, "_-")
		first, size := utf8.DecodeRuneInString(name)
		if name == "" || Fold(r) != Fold(first) {
			return false
		}
		name = name[size:]
	}
	return strings.TrimLeft(name, "_-") == ""
}

// Fold maps all cases of a letter to one.
func Fold(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }

// Check fails if a JSON value has, at any depth, a key that resembles one of
// names without being one of them.
func Check(value []byte, names []string) error {
	d := jsontext.NewDecoder(bytes.NewBuffer(value))
	for len(names) > 0 {
		token, err := d.ReadToken()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return errors.New("the arguments are not valid JSON")
		}
		if kind, n := d.StackIndex(d.StackDepth()); kind != jsontext.KindBeginObject || n%2 == 0 || token.Kind() != jsontext.KindString {
			continue
		}
		if key := token.String(); !slices.Contains(names, key) && Resembled(key, names) != "" {
			return fmt.Errorf("an argument's name could be taken for %q; spell it exactly", Resembled(key, names))
		}
	}
	return nil
}
