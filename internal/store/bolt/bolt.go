// Package bolt is the embedded store: one bbolt file, for one daemon.
//
// Bucket "meta" holds the format version. Bucket "data" holds each value
// behind eight bytes: its expiry in Unix milliseconds, big-endian, or 0.
package bolt

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

var (
	metaBucket = []byte("meta")
	dataBucket = []byte("data")
	formatKey  = []byte("format")
)

const expiryBytes = 8

// Store implements [store.Store].
type Store struct{ db *bbolt.DB }

// Open opens the file at path, creating it if need be.
func Open(path string) (*Store, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%s is in use by another daemon: stop that one, or pass another --data-dir", path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w; check its permissions, or restore it from a backup", path, err)
	}
	if err := db.Update(prepare); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return &Store{db}, nil
}

func prepare(tx *bbolt.Tx) error {
	format := strconv.Itoa(store.Format)
	if meta := tx.Bucket(metaBucket); meta != nil && tx.Bucket(dataBucket) != nil {
		if found := string(meta.Get(formatKey)); found != format {
			return fmt.Errorf("the store has format %q and this mcpgate reads format %s: upgrade mcpgate", found, format)
		}
		return nil
	}
	if name, _ := tx.Cursor().First(); name != nil {
		return errors.New("the file belongs to another program: pass another --data-dir")
	}
	if _, err := tx.CreateBucket(dataBucket); err != nil {
		return err
	}
	meta, err := tx.CreateBucket(metaBucket)
	if err != nil {
		return err
	}
	return meta.Put(formatKey, []byte(format))
}

// View implements [store.Store].
func (s *Store) View(_ context.Context, fn func(store.Reader) error) error {
	return s.db.View(func(tx *bbolt.Tx) error { return fn(begin(tx)) })
}

// Update implements [store.Store].
func (s *Store) Update(_ context.Context, fn func(store.Tx) error) error {
	return s.db.Update(func(tx *bbolt.Tx) error { return fn(begin(tx)) })
}

// Close implements [store.Store].
func (s *Store) Close() error { return s.db.Close() }

// Sweep frees the space of expired values, which no read returns anyway.
func (s *Store) Sweep() error {
	var expired [][]byte
	err := s.db.View(func(tx *bbolt.Tx) error {
		t := begin(tx)
		return t.data.ForEach(func(key, stored []byte) error {
			if !t.live(stored) {
				expired = append(expired, bytes.Clone(key))
			}
			return nil
		})
	})
	if err != nil || len(expired) == 0 {
		return err
	}
	return s.db.Update(func(tx *bbolt.Tx) (err error) {
		t := begin(tx)
		for _, key := range expired {
			if !t.live(t.data.Get(key)) { // it may have been written again since
				err = errors.Join(err, t.data.Delete(key))
			}
		}
		return err
	})
}

type transaction struct {
	data *bbolt.Bucket
	now  uint64
}

func begin(tx *bbolt.Tx) transaction {
	return transaction{tx.Bucket(dataBucket), uint64(time.Now().UnixMilli())}
}

func (t transaction) live(stored []byte) bool {
	if len(stored) < expiryBytes {
		return false
	}
	expires := binary.BigEndian.Uint64(stored)
	return expires == 0 || t.now < expires
}

func (t transaction) Get(key string) ([]byte, error) {
	stored := t.data.Get([]byte(key))
	if !t.live(stored) {
		return nil, store.ErrNotFound
	}
	return bytes.Clone(stored[expiryBytes:]), nil
}

func (t transaction) Scan(prefix string, fn func(string, []byte) error) error {
	cursor, start := t.data.Cursor(), []byte(prefix)
	for key, stored := cursor.Seek(start); key != nil && bytes.HasPrefix(key, start); key, stored = cursor.Next() {
		if t.live(stored) {
			if err := fn(string(key), bytes.Clone(stored[expiryBytes:])); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t transaction) Put(key string, value []byte, expires time.Time) error {
	stored := make([]byte, expiryBytes, expiryBytes+len(value))
	if !expires.IsZero() {
		binary.BigEndian.PutUint64(stored, uint64(max(expires.UnixMilli(), 1)))
	}
	return t.data.Put([]byte(key), append(stored, value...))
}

func (t transaction) Delete(key string) error { return t.data.Delete([]byte(key)) }
