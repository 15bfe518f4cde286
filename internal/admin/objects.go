package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/link"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// maxIdempotencyKey limits the Idempotency-Key header.
const maxIdempotencyKey = 128

// objects serves the declared objects of one kind.
type objects struct {
	*API
	kind *policy.Kind
}

// pattern is the route of one object of a kind.
func pattern(kind *policy.Kind) string {
	switch {
	case kind == nil:
		return ""
	case kind.Param == "":
		return pattern(kind.Parent) + "/" + kind.Segment
	}
	return pattern(kind.Parent) + "/" + kind.Segment + "/{" + kind.Param + "}"
}

func (o objects) routes() []route {
	one, write := adminapi.Prefix+pattern(o.kind), policy.ToWrite(o.kind)
	routes := []route{{http.MethodGet, one, policy.ReadPolicy, o.get}, {http.MethodPut, one, write, o.put}, {http.MethodDelete, one, write, o.delete}}
	if o.kind.Param != "" {
		routes = append(routes, route{http.MethodGet, adminapi.Prefix + pattern(o.kind.Parent) + "/" + o.kind.Segment, policy.ReadPolicy, o.list})
	}
	return routes
}

// refIn reads the identity of an object of a kind from a request's path.
func refIn(r *http.Request, kind *policy.Kind) policy.Ref {
	var names []string
	for _, param := range kind.Params() {
		names = append(names, r.PathValue(param))
	}
	return kind.Ref(names...)
}

func notFound(ref policy.Ref) error { return fmt.Errorf("%s %w", ref, registry.ErrNotFound) }

func etag(revision uint64) string { return fmt.Sprintf(`"%d"`, revision) }

func declared(e *policy.Entry) adminapi.Declared[policy.Object] {
	return adminapi.Declared[policy.Object]{Object: policy.Public(e.Object), ETag: etag(e.Revision)}
}

func (o objects) get(w http.ResponseWriter, r *http.Request) error {
	ref := refIn(r, o.kind)
	entry := o.Registry.Snapshot().Get(ref)
	if o.kind == policy.KindAPIKey { // whether it exists or not
		if err := require(caller(r), policy.ReadPolicy, "", ""); err != nil {
			return err
		}
	}
	if entry == nil {
		return notFound(ref)
	}
	if !caller(r).CanRead(entry.Object) {
		return forbidden(caller(r), "read "+ref.String())
	}
	w.Header().Set("ETag", etag(entry.Revision))
	return writeJSON(w, http.StatusOK, declared(entry))
}

func (o objects) list(w http.ResponseWriter, r *http.Request) error {
	snapshot, parent := o.Registry.Snapshot(), refIn(r, o.kind.Parent)
	if parent.Kind != nil && snapshot.Get(parent) == nil {
		return notFound(parent)
	}
	var list adminapi.List[adminapi.Declared[policy.Object]]
	for entry := range snapshot.List(o.kind, parent) {
		if caller(r).CanRead(entry.Object) {
			list.Items = append(list.Items, declared(entry))
		}
	}
	return writeJSON(w, http.StatusOK, list)
}

func (o objects) put(w http.ResponseWriter, r *http.Request) error {
	write, err := conditions(r)
	if err != nil {
		return err
	}
	obj, ref := o.kind.New(), refIn(r, o.kind)
	if err := readJSON(w, r, obj); err != nil {
		return err
	}
	if err := prepare(obj); err != nil {
		return err
	}
	if agent, ok := obj.(*policy.Agent); ok {
		// has_secret passes for a credential in a plan, but cannot be stored as one.
		if err := unlessEmpty(agent.Validate()); err != nil {
			return err
		}
	}
	if obj.Ref() != ref {
		return failure(adminapi.Invalid, "the body is %s but the path is %s: make them agree", obj.Ref(), ref)
	}
	// Asked again under the registry's lock. Before that, its errors would tell of what is not the caller's.
	if err := mayWrite(caller(r), o.Registry.Snapshot(), ref, obj); err != nil {
		return err
	}
	action, status := "update", http.StatusOK
	if write.Create {
		action, status = "create", http.StatusCreated
	}
	if user, ok := obj.(*policy.User); ok && user.Password != policy.KeepSecret {
		// Only a hash of the password is kept, and apart from the policy.
		if write.Also, err = o.SignIn.Declare(r.Context(), user); err != nil {
			return err
		}
		obj = user.Redacted()
	}
	if key, ok := obj.(*policy.APIKey); ok && key.Secret != policy.KeepSecret {
		write.Also, obj = o.Auth.Declare(key, write.Create), key.Redacted()
	}
	write.Record, write.Vet = o.recorder(caller(r), action, ref, obj), o.vet(caller(r), ref)
	write.Unconfirmed = o.unconfirmed(caller(r), action, ref)
	entry, err := o.Registry.Put(r.Context(), obj, write)
	if err != nil {
		return err
	}
	answer := declared(entry)
	answer.Warnings = append(o.discover(r.Context(), obj), o.lint(r.Context(), obj)...)
	w.Header().Set("ETag", answer.ETag)
	return writeJSON(w, status, answer)
}

func (o objects) delete(w http.ResponseWriter, r *http.Request) error {
	ref := refIn(r, o.kind)
	if err := mayWrite(caller(r), o.Registry.Snapshot(), ref, nil); err != nil {
		return err
	}
	write := registry.Write{Matches: matcher(r.Header.Get("If-Match")), Record: o.recorder(caller(r), "delete", ref, nil), Vet: o.vet(caller(r), ref)}
	write.Unconfirmed = o.unconfirmed(caller(r), "delete", ref)
	if ref.Kind == policy.KindUser {
		// Whoever is given the address next must not get the upstream logins with it.
		write.Also = func(tx store.Tx) error { return link.DeleteAll(tx, ref.Host(), ref.Names()[1]) }
	}
	if err := o.Registry.Delete(r.Context(), ref, write); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// unconfirmed returns what says in the audit log that a recorded change may not have been made.
func (o objects) unconfirmed(by policy.Authority, action string, ref policy.Ref) func(string) {
	return func(version string) {
		record := adminRecord(by, ref.Kind.Name+"."+action, ref.ID(), version)
		record.Host, record.Server, record.Decision, record.Reason = ref.Host(), ref.Server(), audit.Deny, "unconfirmed"
		if err := o.Audit.Write(&record); err != nil {
			o.Log.Error("the audit log has a write that the store did not confirm", "target", ref.ID(), "error", err)
		}
	}
}

// prepare validates an object and fills its defaults.
func prepare(obj policy.Object) error {
	if problems := obj.Validate(); len(problems) > 0 {
		return problems
	}
	if defaulter, ok := obj.(policy.Defaulter); ok {
		defaulter.SetDefaults()
	}
	return nil
}

// conditions requires a write to say whether it creates or replaces, so that
// no one overwrites what they have not seen.
func conditions(r *http.Request) (registry.Write, error) {
	write := registry.Write{
		Create:  r.Header.Get("If-None-Match") == "*",
		Matches: matcher(r.Header.Get("If-Match")),
		Key:     r.Header.Get(adminapi.IdempotencyHeader),
	}
	if write.Create == (write.Matches != nil) {
		return write, failure(adminapi.PreconditionRequired, "send If-None-Match: * to create an object, or If-Match with its ETag to replace it")
	}
	if len(write.Key) > maxIdempotencyKey || strings.ContainsFunc(write.Key, func(r rune) bool { return r > '~' }) {
		return write, failure(adminapi.Invalid, "the %s header must be at most %d ASCII characters", adminapi.IdempotencyHeader, maxIdempotencyKey)
	}
	return write, nil
}

// matcher reads an If-Match header. A weak ETag counts, since proxies that
// compress weaken them.
func matcher(ifMatch string) func(uint64) bool {
	if ifMatch == "" {
		return nil
	}
	return func(revision uint64) bool {
		return slices.ContainsFunc(strings.Split(ifMatch, ","), func(tag string) bool {
			tag = strings.TrimPrefix(strings.TrimSpace(tag), "W/")
			return tag == "*" || tag == etag(revision)
		})
	}
}

// recorder returns what writes the audit record of a change. obj is nil for a deletion.
func (o objects) recorder(by policy.Authority, action string, ref policy.Ref, obj policy.Object) func(string) error {
	return func(version string) (err error) {
		record := adminRecord(by, ref.Kind.Name+"."+action, ref.ID(), version)
		record.Host, record.Server = ref.Host(), ref.Server()
		if binding, ok := cmp.Or(obj, objectAt(o.Registry.Snapshot(), ref)).(*policy.RoleBinding); ok {
			record.Host = binding.Host
		}
		if obj != nil {
			if record.Object, err = json.Marshal(policy.Public(obj), json.Deterministic(true)); err != nil {
				return err
			}
		}
		return o.Audit.Write(&record)
	}
}

func adminRecord(by policy.Authority, method, target, version string) audit.Record {
	return audit.Record{Event: audit.Admin, Method: method, Decision: audit.Allow, Reason: "admin", Actor: by.String(), Target: target, PolicyVersion: version}
}
