package policy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Errors from changing a [Snapshot].
var (
	ErrNoParent = errors.New("does not exist")
	ErrConflict = errors.New("conflict")
)

// Builder makes one snapshot from another, which stays as it is. Many changes
// through one builder cost far less than a builder for each. It is not safe for
// concurrent use.
type Builder struct {
	// last is what the builder started from, or last returned. The first change after it copies a root.
	last  *Snapshot
	next  Snapshot
	draft *radix.Draft
}

// Edit returns a builder that starts from the snapshot.
func (s *Snapshot) Edit() *Builder { return &Builder{s, *s, new(radix.Draft)} }

// Snapshot returns the policy as it is now. Later changes do not reach it.
func (b *Builder) Snapshot() *Snapshot {
	if b.next != *b.last {
		b.last, b.draft = new(b.next), new(radix.Draft)
	}
	return b.last
}

// Get returns an object as it is now, or nil.
func (b *Builder) Get(ref model.Ref) *Entry { return b.next.Get(ref) }

// Put adds or replaces an object, which must be valid and have its defaults set.
// If it fails, nothing has changed.
func (b *Builder) Put(e Entry) error {
	s, ref := &b.next, e.Object.Ref()
	if err := s.checkRoom(ref, e.Object); err != nil {
		return err
	}
	path := ref.Path()
	if !ref.Kind.IsGlobal() {
		host := b.editHost(ref.Host())
		was := host.authority
		host.put(e, s.AtPath(path))
		if host.authority != was {
			s.authorities.delete(b.draft, was)
			s.authorities.set(b.draft, host.authority, host.Name)
		}
	}
	s.entries.set(b.draft, path, &e)
	return nil
}

// checkRoom refuses an object that has no owner, or that claims what another has.
func (s *Snapshot) checkRoom(ref model.Ref, obj model.Object) error {
	if parent := ref.Parent(); parent.Kind != nil && s.Get(parent) == nil {
		return fmt.Errorf("%s %w: create it first, and refer to its name attribute so that Terraform keeps that order", parent, ErrNoParent)
	}
	switch o := obj.(type) {
	case *model.Host:
		if other := s.authorities.get(o.Authority()); other != "" && other != o.Name {
			return fmt.Errorf("%w: host %q already answers at %s; give each host a name or port of its own", ErrConflict, other, o.Authority())
		}
	case *model.Entity:
		if other := s.Host(o.Host).entities.get(o.UID().String()); other != nil && other.name != o.Name {
			return fmt.Errorf("%w: entity %q already declares %s; put all its attributes there", ErrConflict, other.name, o.UID())
		}
	}
	return s.checkEndpointFree(ref)
}

// Delete removes an object, if it is there, and all that it owns.
func (b *Builder) Delete(ref model.Ref) {
	s, path := &b.next, ref.Path()
	old := s.AtPath(path)
	if old == nil {
		return
	}
	s.entries.delete(b.draft, path)
	for _, owned := range slices.Collect(s.entries.under(path + "/")) {
		s.entries.delete(b.draft, owned.Object.Ref().Path())
	}
	switch {
	case ref.Kind == model.KindHost:
		s.authorities.delete(b.draft, s.Host(ref.Host()).authority)
		s.hosts.delete(b.draft, ref.Host())
	case !ref.Kind.IsGlobal():
		b.editHost(ref.Host()).remove(old.Object)
	}
}

// editHost returns a host's policy as a copy that may be changed.
func (b *Builder) editHost(name string) *HostPolicy {
	host := b.next.Host(name)
	if host == nil || host.draft != b.draft {
		host = new(*cmp.Or(host, new(HostPolicy)))
		host.draft = b.draft
		b.next.hosts.set(b.draft, name, host)
	}
	return host
}

// checkEndpointFree keeps servers and bundles apart, since both are served at /mcp/NAME.
func (s *Snapshot) checkEndpointFree(ref model.Ref) error {
	var other model.Ref
	switch ref.Kind {
	case model.KindServer:
		other = model.KindBundle.Ref(ref.Names()...)
	case model.KindBundle:
		other = model.KindServer.Ref(ref.Names()...)
	default:
		return nil
	}
	if s.Get(other) != nil {
		return fmt.Errorf("%w: %s has that name already, and a bundle and a server cannot share one; choose another", ErrConflict, other)
	}
	return nil
}
