package console

import (
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

const (
	approvalsPerPage = 10
	recentApprovals  = 20
)

var (
	approvalsPage = parse("approvals.html")
	approvalPage  = parse("approval.html")
)

type approvalView struct {
	adminapi.Approval
	ClientName, Upstream, TraceID string
	Verified                      bool
	// Needs is whom its policy asks, and Lasts how long an elevation would hold.
	Needs, Lasts string
	// MayDecide also means that the arguments may be shown.
	MayDecide, Mine bool
	CSRF            string
}

func (c *Console) describeApproval(r *request, req *approval.Request) approvalView {
	view := approvalView{
		Approval: c.api.DescribeApproval(r.by, req), ClientName: req.ClientName, Upstream: req.Upstream, Verified: req.Verified,
		MayDecide: r.by.Can(rbac.Approve, req.Host, req.Server), Mine: r.by.Person != nil && r.by.Person.Email == req.Human, CSRF: r.tag("csrf"),
	}
	if r.by.Can(rbac.ReadActivity, req.Host, req.Server) {
		view.TraceID = req.TraceID
	}
	if terms, err := approval.TermsFor(r.snapshot.Host(req.Host), req); err == nil {
		view.Needs, view.Lasts = terms.Describe(req.Human), strings.Replace(terms.Elevation.String(), "m0s", " min", 1)
	}
	return view
}

func (c *Console) approvals(r *request) error {
	all, err := c.api.Approvals.List(r.Context(), func(req *approval.Request) bool { return r.by.Can(rbac.ReadApprovals, req.Host, req.Server) })
	if err != nil {
		return err
	}
	var view struct {
		Pending, Recent []approvalView
		Pager           pager
	}
	var pending []*approval.Request
	for _, req := range slices.Backward(all) {
		if req.StatusOn(r.snapshot.Host(req.Host), c.api.Approvals.Now()) == approval.Pending {
			pending = append(pending, req)
		} else if len(view.Recent) < recentApprovals {
			view.Recent = append(view.Recent, c.describeApproval(r, req))
		}
	}
	slices.Reverse(pending) // the longest wait first
	pending, view.Pager = paginate(r, "page", "Requests", approvalsPerPage, pending)
	for _, req := range pending {
		view.Pending = append(view.Pending, c.describeApproval(r, req))
	}
	return r.render(approvalsPage, "Approvals", view)
}

func (c *Console) approval(r *request) error {
	req, err := c.api.Approvals.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	if !r.by.Can(rbac.ReadApprovals, req.Host, req.Server) {
		return approval.ErrNotFound
	}
	return r.render(approvalPage, "Request for approval", c.describeApproval(r, req))
}

func (c *Console) decide(r *request) error {
	action := r.PostForm.Get("action")
	if action != "approve" && action != "deny" {
		return invalid("The form says neither approve nor deny. Go back and press one of the buttons.")
	}
	req, err := c.api.DecideApproval(r.Context(), r.by, r.PathValue("id"), action == "approve")
	if err != nil {
		return err
	}
	return r.redirect(Home + "/approvals/" + req.ID)
}
