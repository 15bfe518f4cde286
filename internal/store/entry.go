package store

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"time"
)

// Entry is a key with its value. A follower is given a nil Value for a key that is gone.
type Entry struct {
	Key     string
	Value   []byte
	Expires time.Time
}

const expiryBytes = 8

// Pack returns a value as backends keep it: behind its expiry in Unix
// milliseconds, big-endian, or 0.
func Pack(value []byte, expires time.Time) []byte {
	packed := make([]byte, expiryBytes, expiryBytes+len(value))
	if !expires.IsZero() {
		binary.BigEndian.PutUint64(packed, uint64(max(expires.UnixMilli(), 1)))
	}
	return append(packed, value...)
}

// Unpack copies out what [Pack] returned. Value is nil if packed is, or has expired.
func Unpack(key string, packed []byte, now time.Time) Entry {
	e := Entry{Key: key}
	if len(packed) < expiryBytes {
		return e
	}
	if ms := binary.BigEndian.Uint64(packed); ms != 0 {
		e.Expires = time.UnixMilli(int64(ms))
	}
	if e.Expires.IsZero() || now.Before(e.Expires) {
		e.Value = bytes.Clone(packed[expiryBytes:])
	}
	return e
}

// Found returns the entry's value as [Reader.Get] does.
func (e Entry) Found() ([]byte, error) {
	if e.Value == nil {
		return nil, ErrNotFound
	}
	return e.Value, nil
}

// Sorted returns entries in key order.
func Sorted(byKey map[string]Entry) []Entry {
	return slices.SortedFunc(maps.Values(byKey), func(a, b Entry) int { return strings.Compare(a.Key, b.Key) })
}
