package model

import (
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
)

// Object is something that Terraform declares. An object in a [policy.Snapshot] is
// shared and must not be changed.
type Object interface {
	// Ref identifies the object.
	Ref() Ref
	// Validate reports everything that is wrong with the object on its own.
	Validate() Problems
}

// Defaulter is an [Object] with attributes that have a default.
type Defaulter interface {
	// SetDefaults fills the attributes that were left out.
	SetDefaults()
}

// SetDefaults fills the attributes that an object leaves out, if it has any defaults.
func SetDefaults(obj Object) {
	if defaulter, ok := obj.(Defaulter); ok {
		defaulter.SetDefaults()
	}
}

// SecretHolder is an [Object] with write-only attributes. It is stored
// encrypted, and leaves the daemon only as its redacted copy.
type SecretHolder interface {
	// Redacted returns a copy without the secrets.
	Redacted() Object
}

// SessionSource is an [Object] that sessions depend on, such as the provider that
// signed a person in. A write that does not keep them gives the object a new
// [policy.Entry.CreateRevision], so they end, and undoing the write does not bring them back.
type SessionSource interface {
	// KeepsSessions is given the object's previous value.
	KeepsSessions(old Object) bool
}

// Restrictor is an [Object] whose creation may be known to give no access. The
// creation of a control that is not one counts as a gain.
type Restrictor interface {
	// OnlyRestricts reports whether the object can do nothing but refuse calls, or filter replies.
	OnlyRestricts() bool
}

// CedarHolder is a [Control] with Cedar in it, which can read teams, entities and the caller's trust.
type CedarHolder interface {
	// CedarSource returns all of that Cedar.
	CedarSource() string
}

// Public returns obj as it may be shown.
func Public(obj Object) Object {
	if holder, ok := obj.(SecretHolder); ok {
		return holder.Redacted()
	}
	return obj
}

// Secret is a string that prints and logs as a placeholder.
type Secret string

const redacted = "(secret)"

// String hides the secret from the fmt package.
func (Secret) String() string { return redacted }

// GoString hides the secret from the %#v verb.
func (Secret) GoString() string { return redacted }

// LogValue hides the secret from the slog package.
func (Secret) LogValue() slog.Value { return slog.StringValue(redacted) }

// Kind describes one type of [Object]. The store, the admin API, its client
// and the provider are all driven by this description.
type Kind struct {
	// Name is the Terraform resource type without its "mcpgate_" prefix.
	Name string
	// Segment is the kind's part of an admin API path.
	Segment string
	// Parent is the kind that owns this one, or nil at the top. Deleting an
	// object deletes all that it owns.
	Parent *Kind
	// Param names the object within its parent. It is empty where the parent
	// has at most one.
	Param string
	// New returns an empty object.
	New func() Object
	// Fields has every field of the kind's struct, in order.
	Fields []Field

	// entries is the length of the table that the kind was declared with.
	entries int
}

// Kinds lists every kind, parents first. Each is declared in its own file, with [newKind].
var Kinds = []*Kind{
	KindHost, KindServer, KindTeam, KindDynamicMCP, KindUser, KindIdentityProvider, KindGrant, KindToolOverride, KindInvariant,
	KindEntity, KindApprovalPolicy, KindRule, KindSequenceRule, KindRateLimit, KindGuard, KindDataPolicy,
	KindTrustedIssuer, KindAgent, KindAPIKey, KindRoleBinding, KindBundle,
}

// KindNamed returns the kind with that name, or nil.
func KindNamed(name string) *Kind {
	for _, k := range Kinds {
		if k.Name == name {
			return k
		}
	}
	return nil
}

// Decode reads an object that another program has validated. It refuses a kind or
// an attribute of a later release: that may be one that denies, and going on
// without it would allow too much. Its errors quote no value.
func Decode(kindName string, data []byte) (Object, error) {
	kind := KindNamed(kindName)
	if kind == nil {
		return nil, fmt.Errorf("this release does not know the kind %.40q: upgrade mcpgate", kindName)
	}
	obj := kind.New()
	if json.Unmarshal(data, obj, json.RejectUnknownMembers(true)) != nil {
		return nil, fmt.Errorf("a %s has an attribute that this release does not know: upgrade mcpgate", kind.Name)
	}
	return obj, nil
}

// Params lists the names that identify an object of this kind, outermost first.
func (k *Kind) Params() []string {
	if k == nil {
		return nil
	}
	if k.Param == "" {
		return k.Parent.Params()
	}
	return append(k.Parent.Params(), k.Param)
}

// depth is the length of [Kind.Params].
func (k *Kind) depth() (n int) {
	for ; k != nil; k = k.Parent {
		n += min(len(k.Param), 1)
	}
	return n
}

// Ref identifies the object of this kind that has one name for each of
// [Kind.Params].
func (k *Kind) Ref(names ...string) Ref {
	r := Ref{Kind: k}
	copy(r.names[:], names)
	if k != nil && k.Param == "email" {
		r.names[1] = FoldEmail(r.names[1])
	}
	return r
}

// ParseID reads an import ID. The last name may itself contain slashes, as
// tool names do.
func (k *Kind) ParseID(id string) (Ref, error) {
	params := k.Params()
	names := strings.SplitN(id, "/", len(params))
	valid := len(names) == len(params)
	for i, name := range names {
		if name == "" || strings.Contains(name, "/") && params[i] != KindToolOverride.Param && params[i] != KindUser.Param {
			valid = false
		}
	}
	if !valid {
		return Ref{}, fmt.Errorf("%q is not the ID of a %s: write %s", id, k.Name, strings.ToUpper(strings.Join(params, "/")))
	}
	return k.Ref(names...), nil
}

// Ref identifies an object. Refs can be compared with ==.
type Ref struct {
	Kind  *Kind
	names [3]string
}

// Names returns the object's name after those of its owners.
func (r Ref) Names() []string { return r.names[:r.Kind.depth()] }

// Host is the name of the host that the object is or belongs to, if any.
func (r Ref) Host() string {
	if r.Kind.IsGlobal() {
		return ""
	}
	return r.names[0]
}

// IsGlobal reports whether objects of the kind belong to no host.
func (k *Kind) IsGlobal() bool { return k != nil && k.Parent == nil && k != KindHost }

// Server is the name of the server that the object is or belongs to, if any.
func (r Ref) Server() string {
	if r.Kind == KindServer || r.Kind.Parent == KindServer {
		return r.names[1]
	}
	return ""
}

// ID is the import ID: the names joined by "/".
func (r Ref) ID() string { return strings.Join(r.Names(), "/") }

// Compare orders objects of one kind by their names.
func (r Ref) Compare(o Ref) int { return slices.Compare(r.names[:], o.names[:]) }

// String names the object in a message.
func (r Ref) String() string { return fmt.Sprintf("%s %q", r.Kind.Name, r.ID()) }

// Parent identifies the object's owner. Its Kind is nil at the top.
func (r Ref) Parent() Ref {
	return r.Kind.Parent.Ref(r.names[:r.Kind.Parent.depth()]...)
}

// Path is the object's place in the admin API and in the store, such as
// "/hosts/acme/servers/github". An owner's path, with a slash added, is a
// prefix of the paths of all that it owns.
func (r Ref) Path() string { return string(r.appendPath(make([]byte, 0, 128), r.Kind)) }

// appendPath appends the path of the object, or of its owner of some kind.
func (r Ref) appendPath(path []byte, kind *Kind) []byte {
	if kind == nil {
		return path
	}
	path = append(append(r.appendPath(path, kind.Parent), '/'), kind.Segment...)
	if kind.Param == "" {
		return path
	}
	name := url.PathEscape(r.names[kind.depth()-1])
	if name == "." || name == ".." {
		name = strings.ReplaceAll(name, ".", "%2E")
	}
	return append(append(path, '/'), name...)
}

// Op is one write to the admin API.
type Op struct {
	Ref Ref
	// Object is nil for a deletion.
	Object Object
}
