package store

import "strings"

// Follower keeps part of the store in memory. It is the only way by which that
// memory changes, whichever daemon made the update. Expiry is not a change.
type Follower struct {
	Prefix string
	// Lazy is for a cache that loads what it needs. On a full reload, Apply gets no entries.
	Lazy bool
	// Apply is given entries in key order, and may be given one again. With whole set, this is a full
	// reload, and they replace all that it had. If it fails on a change, the store tries a full reload. It
	// must not update, lock or sync the store.
	Apply func(entries []Entry, whole bool) error
}

// Tell gives a follower the changes that concern it, if any do.
func (f Follower) Tell(changes []Entry) error {
	if own := f.Own(changes); own != nil {
		return f.Apply(own, false)
	}
	return nil
}

// Own returns the entries under the follower's prefix.
func (f Follower) Own(entries []Entry) (own []Entry) {
	for _, e := range entries {
		if strings.HasPrefix(e.Key, f.Prefix) {
			own = append(own, e)
		}
	}
	return own
}

// Read returns the entries for a full reload.
func (f Follower) Read(r Reader) (all []Entry, err error) {
	if f.Lazy {
		return nil, nil
	}
	err = r.Scan(f.Prefix, func(e Entry) error {
		all = append(all, e)
		return nil
	})
	return all, err
}
