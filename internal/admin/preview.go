package admin

import (
	"net/http"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

// summaryLines is the most lines that the summary of a preview has.
const summaryLines = 6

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
		if err := require(caller(r), rbac.ReadPolicy, op.Ref.Host(), ""); err != nil {
			return err
		}
	}
	live, now := a.Registry.Snapshot(), time.Now()
	before, _ := access.Apply(live, planned...)
	after, _ := access.Apply(before, writes...)
	var servers []model.Ref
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

func readOps(writes []adminapi.Write) (ops []model.Op, err error) {
	for _, w := range writes {
		if kind := model.KindNamed(w.Kind); w.Object == nil && kind != nil {
			ref, err := kind.ParseID(w.ID)
			if err != nil {
				return nil, failure(adminapi.Invalid, "%s", err)
			}
			ops = append(ops, model.Op{Ref: ref})
			continue
		}
		obj, err := readObject(w.Kind, w.Object)
		if err != nil {
			return nil, err
		}
		ops = append(ops, model.Op{Ref: obj.Ref(), Object: obj})
	}
	return ops, nil
}

// readObject decodes and validates an object of a named kind.
func readObject(kindName string, data []byte) (model.Object, error) {
	kind := model.KindNamed(kindName)
	if kind == nil {
		return nil, failure(adminapi.Invalid, "%.100q is not a kind that this daemon knows: check the spelling, or upgrade the daemon", kindName)
	}
	obj := kind.New()
	if err := decode(data, obj); err != nil {
		return nil, err
	}
	return obj, prepare(obj)
}
