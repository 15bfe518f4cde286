// Package bolt is the embedded store: one bbolt file, for one daemon.
//
// Bucket "meta" holds the format version, and bucket "data" what [store.Pack] returns.
package bolt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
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

// Store implements [store.Store].
type Store struct {
	db    *bbolt.DB
	locks store.Locks

	mu        sync.Mutex // held from an update's start until its followers know of it
	followers []store.Follower
}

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
	return &Store{db: db}, nil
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
	s.mu.Lock()
	defer s.mu.Unlock()
	written := map[string]store.Entry{}
	err := s.db.Update(func(tx *bbolt.Tx) error {
		t := begin(tx)
		t.written = written
		return fn(t)
	})
	if err != nil {
		return err
	}
	changes := store.Sorted(written)
	for _, f := range s.followers {
		if f.Tell(changes) != nil {
			err = errors.Join(err, s.load(f))
		}
	}
	return err
}

// Lock implements [store.Store].
func (s *Store) Lock(ctx context.Context, name string) (context.Context, func(), error) {
	unlock, err := s.locks.Lock(context.WithoutCancel(ctx), name)
	return ctx, unlock, err
}

// Follow implements [store.Store].
func (s *Store) Follow(_ context.Context, f store.Follower) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(f); err != nil {
		return err
	}
	s.followers = append(s.followers, f)
	return nil
}

func (s *Store) load(f store.Follower) error {
	var all []store.Entry
	err := s.db.View(func(tx *bbolt.Tx) (err error) {
		all, err = f.Read(begin(tx))
		return err
	})
	if err != nil {
		return err
	}
	return f.Apply(all, true)
}

// Sync implements [store.Store].
func (*Store) Sync(context.Context) error { return nil }

// Fresh implements [store.Store].
func (*Store) Fresh() error { return nil }

// Shared implements [store.Store].
func (*Store) Shared() bool { return false }

// Close implements [store.Store].
func (s *Store) Close() error { return s.db.Close() }

// Sweep implements [store.Store].
func (s *Store) Sweep(context.Context) error {
	var expired []string
	err := s.db.View(func(tx *bbolt.Tx) error {
		t := begin(tx)
		return t.data.ForEach(func(key, packed []byte) error {
			if e := store.Unpack(string(key), packed, t.now); e.Value == nil {
				expired = append(expired, e.Key)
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
			if _, gone := t.Get(key); gone != nil { // it may have been written again since
				err = errors.Join(err, t.data.Delete([]byte(key)))
			}
		}
		return err
	})
}

type transaction struct {
	data    *bbolt.Bucket
	now     time.Time
	written map[string]store.Entry
}

func begin(tx *bbolt.Tx) transaction {
	return transaction{data: tx.Bucket(dataBucket), now: time.Now()}
}

func (t transaction) Get(key string) ([]byte, error) {
	return store.Unpack(key, t.data.Get([]byte(key)), t.now).Found()
}

func (t transaction) Scan(prefix string, fn func(store.Entry) error) error {
	cursor, start := t.data.Cursor(), []byte(prefix)
	for key, packed := cursor.Seek(start); key != nil && bytes.HasPrefix(key, start); key, packed = cursor.Next() {
		if e := store.Unpack(string(key), packed, t.now); e.Value != nil {
			if err := fn(e); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t transaction) Put(key string, value []byte, expires time.Time) error {
	packed := store.Pack(value, expires)
	t.written[key] = store.Unpack(key, packed, t.now)
	return t.data.Put([]byte(key), packed)
}

func (t transaction) Delete(key string) error {
	t.written[key] = store.Entry{Key: key}
	return t.data.Delete([]byte(key))
}
