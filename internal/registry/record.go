package registry

import (
	"context"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	revisionKey  = "meta/policy-version"
	recordPrefix = "policy"
)

// record is a declared object as it is stored: in Object, or, if its kind can
// hold secrets, in Sealed.
type record struct {
	Kind     string         `json:"kind"`
	Revision uint64         `json:"revision"`
	Born     uint64         `json:"born"`
	WriteKey string         `json:"write_key,omitzero"`
	Object   jsontext.Value `json:"object,omitzero"`
	Sealed   []byte         `json:"sealed,omitzero"`
}

func recordKey(ref policy.Ref) string { return recordPrefix + ref.Path() }

func (r *Registry) save(tx store.Tx, e policy.Entry, writeKey string) (err error) {
	ref := e.Object.Ref()
	rec := record{Kind: ref.Kind.Name, Revision: e.Revision, Born: e.Born, WriteKey: writeKey}
	if _, ok := e.Object.(policy.SecretHolder); ok {
		rec.Sealed, err = r.key.Seal(recordKey(ref), e.Object)
	} else {
		rec.Object, err = json.Marshal(e.Object)
	}
	if err != nil {
		return err
	}
	return store.Put(tx, recordKey(ref), rec, store.Forever)
}

func (r *Registry) lastWrittenBy(ctx context.Context, ref policy.Ref, writeKey string) bool {
	rec, err := store.Load[record](ctx, r.store, recordKey(ref))
	return err == nil && writeKey != "" && rec.WriteKey == writeKey
}

// load compiles the stored objects. Key order puts every owner first.
func (r *Registry) load(reader store.Reader) error {
	revision, err := store.Get[uint64](reader, revisionKey)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	snapshot := new(policy.Snapshot).At(revision)
	err = store.Each(reader, recordPrefix+"/", func(key string, rec record) error {
		obj, err := r.decode(key, rec)
		if err == nil {
			snapshot, err = snapshot.With(policy.Entry{Object: obj, Revision: rec.Revision, Born: rec.Born})
		}
		return err
	})
	r.current.Store(snapshot)
	return err
}

// decode refuses a kind or attribute from a later release: it may be one that
// denies, and running without it would allow too much.
func (r *Registry) decode(key string, rec record) (policy.Object, error) {
	kind := policy.KindNamed(rec.Kind)
	if kind == nil {
		return nil, fmt.Errorf("%s is of a kind that this mcpgate does not know (%q): upgrade mcpgate", key, rec.Kind)
	}
	if rec.Sealed != nil {
		if err := r.key.Open(key, rec.Sealed, &rec.Object); err != nil {
			return nil, err
		}
	}
	obj := kind.New()
	if json.Unmarshal(rec.Object, obj, json.RejectUnknownMembers(true)) != nil {
		return nil, fmt.Errorf("%s has an attribute that this mcpgate does not know: upgrade mcpgate", key)
	}
	return obj, nil
}
