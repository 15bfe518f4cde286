package admin

import (
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func (a *API) approvalStatus(r *approval.Request) approval.Status {
	return r.StatusOn(a.Registry.Snapshot().Host(r.Host), a.Approvals.Now())
}

func (a *API) describeApproval(r *approval.Request) adminapi.Approval {
	view := adminapi.Approval{
		ID: r.ID, Kind: r.Kind, Status: string(a.approvalStatus(r)), Host: r.Host, Server: r.Server, Session: r.Session,
		Human: r.Human, Agent: r.Agent, Tool: r.Tool, Effect: r.Effect, Arguments: r.Arguments, Because: r.Because,
		CreatedAt: r.CreatedAt, ExpiresAt: r.ExpiresAt, UsedAt: r.UsedAt,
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
	is := func(want, have string) bool { return want == "" || want == have }
	found, err := a.Approvals.List(r.Context(), func(req *approval.Request) bool {
		return is(q.Get("host"), req.Host) && is(q.Get("server"), req.Server) && is(policy.FoldEmail(q.Get("human")), req.Human) &&
			is(q.Get("agent"), req.Agent) && (q.Get("all") == "true" || a.approvalStatus(req) == approval.Pending)
	})
	if err != nil {
		return err
	}
	var list adminapi.List[adminapi.Approval]
	for _, req := range found {
		list.Items = append(list.Items, a.describeApproval(req))
	}
	return writeJSON(w, http.StatusOK, list)
}

func (a *API) getApproval(w http.ResponseWriter, r *http.Request) error {
	req, err := a.Approvals.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, a.describeApproval(req))
}

// decideApproval settles a request at once, whatever its policy asks of people.
func (a *API) decideApproval(approve bool) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		req, err := a.Approvals.Get(r.Context(), r.PathValue("id"))
		if err != nil {
			return err
		}
		snapshot := a.Registry.Snapshot()
		req, err = a.Approvals.Decide(r.Context(), snapshot.Host(req.Host), req.ID, approval.Decider{Admin: actor}, approve, func(rec audit.Record) error {
			rec.PolicyVersion = snapshot.Version()
			return a.Audit.Write(&rec)
		})
		if err != nil {
			return err
		}
		return writeJSON(w, http.StatusOK, a.describeApproval(req))
	}
}
