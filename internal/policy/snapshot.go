package policy

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
)

// Errors from changing a [Snapshot].
var (
	ErrNoParent = errors.New("does not exist")
	ErrConflict = errors.New("conflict")
)

// Entry is a declared object with its history.
type Entry struct {
	Object Object
	// Revision is the policy version that last wrote the object.
	Revision uint64
	// Born is the policy version that created it. An object that is deleted
	// and declared again is a new one, and inherits no sessions or keys.
	Born uint64
}

// Snapshot is the whole policy at one version, indexed for decisions. It is
// immutable: a change returns a new snapshot. The zero value is empty.
type Snapshot struct {
	revision    uint64
	version     string
	entries     index[*Entry]      // by path
	hosts       index[*HostPolicy] // by name
	authorities index[string]      // host names, by Host header
}

// Revision counts the writes that led to this snapshot.
func (s *Snapshot) Revision() uint64 { return s.revision }

// Version is the policy_version of the decisions made on this snapshot.
func (s *Snapshot) Version() string {
	if s.version == "" {
		return "0"
	}
	return s.version
}

// At returns the same policy at another revision.
func (s *Snapshot) At(revision uint64) *Snapshot {
	next := *s
	next.revision, next.version = revision, strconv.FormatUint(revision, 10)
	return &next
}

// Get returns an object, or nil.
func (s *Snapshot) Get(ref Ref) *Entry { return s.entries.get(ref.Path()) }

// AtPath returns the object with a [Ref.Path], or nil.
func (s *Snapshot) AtPath(path string) *Entry { return s.entries.get(path) }

// All yields every object, owners before what they own.
func (s *Snapshot) All() iter.Seq[*Entry] { return s.entries.under("") }

// List yields the objects of one kind that parent owns, in a stable order.
func (s *Snapshot) List(kind *Kind, parent Ref) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for e := range s.entries.under(parent.Path() + "/" + kind.Segment) {
			if e.Object.Ref().Kind == kind && !yield(e) {
				return
			}
		}
	}
}

// Host returns a host's compiled policy, or nil.
func (s *Snapshot) Host(name string) *HostPolicy { return s.hosts.get(name) }

// Hosts yields the hosts in name order.
func (s *Snapshot) Hosts() iter.Seq[*HostPolicy] { return s.hosts.under("") }

// HostFor returns the host that a request's Host header names, or nil.
func (s *Snapshot) HostFor(authority string) *HostPolicy {
	return s.hosts.get(s.authorities.get(authorityKey(authority)))
}

// With returns the snapshot with an object added or replaced. The object must
// be valid, and have its defaults set.
func (s *Snapshot) With(e Entry) (*Snapshot, error) {
	ref := e.Object.Ref()
	if parent := ref.Parent(); parent.Kind != nil && s.Get(parent) == nil {
		return nil, fmt.Errorf("%s %w: create it first, and refer to its name attribute so that Terraform keeps that order", parent, ErrNoParent)
	}
	if err := s.checkEndpointFree(ref); err != nil {
		return nil, err
	}
	next := *s
	if ref.Kind.IsGlobal() {
		next.entries = next.entries.with(ref.Path(), &e)
		return &next, nil
	}
	host := new(HostPolicy)
	if old := s.Host(ref.Host()); old != nil {
		*host = *old
		next.authorities = next.authorities.without(old.authority)
	}
	if entity, ok := e.Object.(*Entity); ok {
		if other := host.controls.entities.get(entity.uid().String()); other != nil && other.name != entity.Name {
			return nil, fmt.Errorf("%w: entity %q already declares %s; put all its attributes there", ErrConflict, other.name, entity.uid())
		}
	}
	host.put(e, s.Get(ref))
	if other := next.authorities.get(host.authority); other != "" {
		return nil, fmt.Errorf("%w: host %q already answers at %s; give each host a name or port of its own", ErrConflict, other, host.authority)
	}
	next.authorities = next.authorities.with(host.authority, host.Name)
	next.hosts = next.hosts.with(host.Name, host)
	next.entries = next.entries.with(ref.Path(), &e)
	return &next, nil
}

// Without returns the snapshot without an object and all that it owns.
func (s *Snapshot) Without(ref Ref) *Snapshot {
	old := s.Get(ref)
	if old == nil {
		return s
	}
	next := *s
	next.entries = next.entries.without(ref.Path())
	for _, owned := range slices.Collect(s.entries.under(ref.Path() + "/")) {
		next.entries = next.entries.without(owned.Object.Ref().Path())
	}
	if ref.Kind.IsGlobal() {
		return &next
	}
	host := *s.Host(ref.Host())
	if ref.Kind == KindHost {
		next.hosts = next.hosts.without(host.Name)
		next.authorities = next.authorities.without(host.authority)
		return &next
	}
	host.remove(old.Object)
	next.hosts = next.hosts.with(host.Name, &host)
	return &next
}
