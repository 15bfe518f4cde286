package console

import (
	"cmp"
	"errors"
	"net/url"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

var recordPage = parse("record.html")

// maxVotes is how many decisions on a call's approval are shown.
const maxVotes = 20

type recordView struct {
	*audit.Record
	Sentence string
	// Ending is how an allowed call ended, if that is recorded.
	Ending *audit.Record
	Votes  []audit.Record
	// Check leads to the same call under the present policy.
	Check           string
	MayReadApproval bool
	Warnings        []string
	Raw             jsontext.Value
}

// record explains one record of the audit log, from what was recorded then.
func (c *Console) record(r *request) error {
	filter := audit.Filter{DecisionID: r.PathValue("id")}
	if err := admin.Confine(r.by, &filter); err != nil {
		return err
	}
	view := recordView{Warnings: c.api.Mirror.CatchUp(r.Context(), filter)}
	err := c.api.Audit.Each(r.Context(), filter, func(rec *audit.Record) error {
		if rec.Event == audit.Outcome {
			view.Ending = rec
			return nil
		}
		view.Record = rec
		return errEnough // an outcome is newer, and has been seen
	})
	if err != nil && !errors.Is(err, errEnough) {
		return err
	}
	rec := cmp.Or(view.Record, view.Ending)
	if rec == nil {
		return notFound("record")
	}
	if rec.ApprovalID != "" && rec.TraceID != "" {
		votes := audit.Filter{Event: audit.Approval, TraceID: rec.TraceID, Host: rec.Host, Server: rec.Server, Visible: filter.Visible}
		err := c.api.Audit.Each(r.Context(), votes, func(vote *audit.Record) error {
			if vote.ApprovalID == rec.ApprovalID && vote.Actor != "" && len(view.Votes) < maxVotes {
				view.Votes = slices.Insert(view.Votes, 0, *vote)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	view.Record, view.Sentence = rec, sentence(rec)
	view.MayReadApproval, view.Check = r.by.Can(rbac.ReadApprovals, rec.Host, rec.Server), c.checkLink(r, rec)
	view.Raw, err = json.Marshal(rec, json.Deterministic(true))
	if err != nil {
		return err
	}
	return r.render(recordPage, "Audit record", view)
}

// checkLink is empty unless the subject can be told in full: only its session has its groups and scope.
func (c *Console) checkLink(r *request, rec *audit.Record) string {
	srv, err := r.readableServer(rec.Host + "/" + rec.Server)
	if err != nil || rec.Event != audit.Call || c.api.Sessions.Get(rec.Session) == nil {
		return ""
	}
	return withQuery(Home+"/access/why", url.Values{}, []any{"server", serverID(srv), "decision", rec.DecisionID})
}
