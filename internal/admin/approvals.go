package admin

import (
	"context"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

func (a *API) approvalStatus(r *approval.Request) approval.Status {
	return r.StatusOn(a.Registry.Snapshot().Host(r.Host), a.Approvals.Now())
}

// DescribeApproval shows the arguments only to those who may decide.
func (a *API) DescribeApproval(by rbac.Authority, r *approval.Request) adminapi.Approval {
	view := adminapi.Approval{
		ID: r.ID, Kind: r.Kind, Status: string(a.approvalStatus(r)), Host: r.Host, Server: r.Server, Session: r.Session,
		Human: r.Human, Agent: r.Agent, Tool: r.Tool, Effect: r.Effect, Arguments: r.Arguments, Because: r.Because,
		CreatedAt: r.CreatedAt, ExpiresAt: r.ExpiresAt, UsedAt: r.UsedAt,
	}
	if !by.Can(rbac.Approve, r.Host, r.Server) {
		view.Arguments, view.Tool = jsontext.Value("null"), r.PublicName()
	}
	if host := a.Registry.Snapshot().Host(r.Host); host != nil {
		view.URL = r.URL(host)
	}
	for _, v := range r.Votes {
		if v.Approves {
			view.ApprovedBy = append(view.ApprovedBy, v.By)
		} else {
			view.DeniedBy = v.By
		}
	}
	return view
}

func (a *API) listApprovals(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "host", "server", "human", "agent", "all")
	if err != nil {
		return err
	}
	if err := requireQueried(caller(r), rbac.ReadApprovals, q.Get("host"), q.Get("server")); err != nil {
		return err
	}
	is := func(want, have string) bool { return want == "" || want == have }
	found, err := a.Approvals.List(r.Context(), func(req *approval.Request) bool {
		return caller(r).Can(rbac.ReadApprovals, req.Host, req.Server) &&
			is(q.Get("host"), req.Host) && is(q.Get("server"), req.Server) && is(model.FoldEmail(q.Get("human")), req.Human) &&
			is(q.Get("agent"), req.Agent) && (q.Get("all") == "true" || a.approvalStatus(req) == approval.Pending)
	})
	if err != nil {
		return err
	}
	var list adminapi.List[adminapi.Approval]
	for _, req := range found {
		list.Items = append(list.Items, a.DescribeApproval(caller(r), req))
	}
	return writeJSON(w, http.StatusOK, list)
}

func (a *API) getApproval(w http.ResponseWriter, r *http.Request) error {
	req, err := a.Approvals.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	if !caller(r).Can(rbac.ReadApprovals, req.Host, req.Server) {
		return forbidden(caller(r), "see that request")
	}
	return writeJSON(w, http.StatusOK, a.DescribeApproval(caller(r), req))
}

func (a *API) decideApproval(approve bool) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		req, err := a.DecideApproval(r.Context(), caller(r), r.PathValue("id"), approve)
		if err != nil {
			return err
		}
		return writeJSON(w, http.StatusOK, a.DescribeApproval(caller(r), req))
	}
}

// DecideApproval approves or denies a request at once, whichever approvers its policy names.
func (a *API) DecideApproval(ctx context.Context, by rbac.Authority, id string, approve bool) (*approval.Request, error) {
	req, err := a.Approvals.Get(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case !by.Can(rbac.Approve, req.Host, req.Server):
		return nil, forbidden(by, "decide on that request")
	case approve && by.Person != nil && by.Person.Email == req.Human:
		return nil, failure(adminapi.Forbidden, "a role does not let you approve your own call: use the request's own page, where its policy applies")
	}
	snapshot := a.Registry.Snapshot()
	return a.Approvals.Decide(ctx, snapshot.Host(req.Host), req.ID, approval.Decider{Admin: by.String()}, approve, func(rec audit.Record) error {
		rec.PolicyVersion = snapshot.Version()
		return a.Audit.Write(&rec)
	})
}
