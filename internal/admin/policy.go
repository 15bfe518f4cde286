package admin

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/sync/errgroup"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	// refreshPatience bounds asking all servers for their tools.
	refreshPatience = 15 * time.Second
	summaryLines    = 6
)

// readPolicy serves what diff, explain, export and suggest work on.
func (a *API) readPolicy(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "host", "server", "refresh", "text")
	if err != nil {
		return err
	}
	snapshot, host, server := a.Registry.Snapshot(), q.Get("host"), q.Get("server")
	if err := requireQueried(caller(r), policy.ReadPolicy, host, ""); err != nil {
		return err
	}
	if ref := policy.KindHost.Ref(host); host != "" && snapshot.Get(ref) == nil {
		return notFound(ref)
	}
	answer := adminapi.Policy{Revision: snapshot.Revision()}
	var targets []upstream.Target
	for e := range snapshot.All() {
		ref := e.Object.Ref()
		if host != "" && policy.PlaceOf(e.Object) != host || server != "" && ref.Server() != "" && ref.Server() != server || !caller(r).CanRead(e.Object) {
			continue
		}
		data, err := json.Marshal(policy.Public(e.Object), json.Deterministic(true))
		if err != nil {
			return err
		}
		answer.Objects = append(answer.Objects, adminapi.Write{Kind: ref.Kind.Name, Object: data})
		if srv, ok := snapshot.Host(ref.Host()).Server(ref.Server()); ok && ref.Kind == policy.KindServer {
			targets = append(targets, upstream.Target{ServerPolicy: srv})
		}
	}
	if server != "" && targets == nil {
		return failure(adminapi.NotFound, "there is no server %.100q", server)
	}
	failures := make([]error, len(targets))
	if q.Get("refresh") == "true" {
		a.refreshAll(r.Context(), targets, failures)
	}
	for i, to := range targets {
		answer.Warnings = append(answer.Warnings, toolsUnknown(to, failures[i])...)
		if catalogue, known := a.catalogue(to, q.Get("text") == "true"); known {
			// The gateway's own 401 is usual where people log in, and their lists keep the catalogue.
			_, refused := upstream.Unauthorized(failures[i])
			catalogue.Stale = failures[i] != nil && (!refused || !to.TakesLogins())
			answer.Catalogues = append(answer.Catalogues, catalogue)
		}
	}
	return writeJSON(w, http.StatusOK, answer)
}

func (a *API) refreshAll(ctx context.Context, targets []upstream.Target, failures []error) {
	ctx, cancel := context.WithTimeout(ctx, refreshPatience)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(32)
	for i, to := range targets {
		group.Go(func() error {
			if failures[i] = ctx.Err(); failures[i] == nil && !to.Disabled {
				failures[i] = a.Catalog.Refresh(ctx, to)
			}
			return nil
		})
	}
	_ = group.Wait() // none fails
}

func (a *API) catalogue(to upstream.Target, withText bool) (_ adminapi.Catalogue, known bool) {
	catalogue, tools := adminapi.Catalogue{Host: to.Host, Server: to.Name}, a.Catalog.Tools(to)
	for _, tool := range tools {
		def := tool.Definition
		if !withText {
			def.Description, def.Text = "", ""
		}
		catalogue.Tools = append(catalogue.Tools, def)
	}
	if withText {
		catalogue.Pinned = a.Catalog.Superseded(to.ServerPolicy)
	}
	return catalogue, tools != nil
}

// KnownTools is the catalogue of the servers that are declared now.
func (a *API) KnownTools(ref policy.Ref) []*policy.Tool {
	if srv, ok := a.Registry.Snapshot().Host(ref.Host()).Server(ref.Server()); ok {
		return a.Catalog.Tools(upstream.Target{ServerPolicy: srv})
	}
	return nil
}

// vet returns the check that refuses a write to ref which is beyond the caller's
// roles, as they are at that very moment, or which breaks an invariant.
func (a *API) vet(by policy.Authority, ref policy.Ref) func(before, after *policy.Snapshot) error {
	return func(before, after *policy.Snapshot) error {
		if err := mayWrite(by, before, ref, objectAt(after, ref)); err != nil {
			return err
		}
		if found := access.ViolationsOfWrite(before, after, ref, a.KnownTools, time.Now()); len(found) > 0 {
			return failure(adminapi.InvariantViolated, "%s. Narrow the grant first, or change the invariant", found[0])
		}
		return nil
	}
}

func (a *API) preview(w http.ResponseWriter, r *http.Request) error {
	var req adminapi.PreviewRequest
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	planned, err := readOps(req.Context)
	if err != nil {
		return err
	}
	writes, err := readOps(req.Writes)
	if err != nil {
		return err
	}
	for _, op := range slices.Concat(planned, writes) {
		if op.Ref.Kind.IsGlobal() {
			continue // it bears on no call, so it shows nothing
		}
		if err := require(caller(r), policy.ReadPolicy, op.Ref.Host(), ""); err != nil {
			return err
		}
	}
	live, now := a.Registry.Snapshot(), time.Now()
	before, _ := access.Apply(live, planned...)
	after, _ := access.Apply(before, writes...)
	var servers []policy.Ref
	for _, op := range writes {
		for _, ref := range access.Reached(op.Ref, before, after) {
			if !slices.Contains(servers, ref) {
				servers = append(servers, ref)
			}
		}
	}
	report := review.OfChange(before, after, servers, a.KnownTools, now)
	answer := adminapi.Preview{Summary: report.Summary(summaryLines), Unchanged: report.Empty()}
	for _, v := range access.Violations(live, after, servers, a.KnownTools, now) {
		answer.Violations = append(answer.Violations, v.String())
	}
	return writeJSON(w, http.StatusOK, answer)
}

func readOps(writes []adminapi.Write) (ops []access.Op, err error) {
	for _, w := range writes {
		var op access.Op
		if w.Object == nil && policy.KindNamed(w.Kind) != nil {
			if op.Ref, err = policy.KindNamed(w.Kind).ParseID(w.ID); err != nil {
				return nil, failure(adminapi.Invalid, "%s", err)
			}
		} else if op.Object, err = readObject(w.Kind, w.Object); err != nil {
			return nil, err
		} else {
			op.Ref = op.Object.Ref()
		}
		ops = append(ops, op)
	}
	return ops, nil
}

// readObject decodes and validates an object of a named kind.
func readObject(kindName string, data []byte) (policy.Object, error) {
	kind := policy.KindNamed(kindName)
	if kind == nil {
		return nil, failure(adminapi.Invalid, "%.100q is not a kind that this daemon knows: check the spelling, or upgrade the daemon", kindName)
	}
	obj := kind.New()
	if err := decode(data, obj); err != nil {
		return nil, err
	}
	return obj, prepare(obj)
}
