// Package approvals is where people decide on requests for approval. It
// takes a signed-in browser: an agent's token is of no use here.
package approvals

import (
	"cmp"
	"embed"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/signin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

//go:embed *.html
var files embed.FS

var (
	listPage    = web.Template(files, "list.html")
	requestPage = web.Template(files, "request.html")
)

type pages struct{ approvals *approval.Manager }

// AddRoutes adds the pages to a site.
func AddRoutes(site *web.Site, signIn *signin.Service, approvals *approval.Manager) {
	p := pages{approvals}
	site.Page("GET /approvals", signIn.Require(p.list))
	site.Page("GET /approvals/{id}", signIn.Require(p.show))
	site.Page("POST /approvals/{id}", signIn.Require(p.decide))
}

// concerns reports whether the person may see a request, with its arguments.
func concerns(r *web.Request, req *approval.Request) bool {
	if req.Host != r.Tenant.Name {
		return false
	}
	terms, err := approval.TermsFor(r.Tenant, req)
	return req.Human == r.Person.Email || err == nil && terms.MayApprove(r.Person, req.Human)
}

func (p pages) list(r *web.Request) error {
	waiting, err := p.approvals.List(r.Context(), func(req *approval.Request) bool {
		return req.StatusOn(r.Tenant, p.approvals.Now()) == approval.Pending && concerns(r, req)
	})
	if err != nil {
		return err
	}
	slices.Reverse(waiting)
	return r.Render(http.StatusOK, listPage, "Approvals", waiting)
}

// errNotYours does not tell whether the request exists.
var errNotYours = &web.Problem{Status: http.StatusNotFound, Title: "No such request",
	Message: "It is over a day old, or it is not one that you may decide. If this is the wrong account, sign out above."}

func (p pages) find(r *web.Request) (*approval.Request, error) {
	req, err := p.approvals.Get(r.Context(), r.PathValue("id"))
	if errors.Is(err, approval.ErrNotFound) || err == nil && !concerns(r, req) {
		return nil, errNotYours
	}
	return req, err
}

func (p pages) show(r *web.Request) error {
	req, err := p.find(r)
	if err != nil {
		return err
	}
	return p.render(r, http.StatusOK, req, "")
}

func (p pages) render(r *web.Request, status int, req *approval.Request, problem string) error {
	view := struct {
		*approval.Request
		Status                    approval.Status
		Name, Place, Tool, Text   string
		Needs, Lasts, Error       string
		MayApprove, MayDeny, Mine bool
		// StepUp is where to sign in again, if the person must before they can approve.
		StepUp string
		// Undated is set if the time of the person's sign-in is not known.
		Undated bool
	}{
		Request: req, Status: req.StatusOn(r.Tenant, p.approvals.Now()), Error: problem, Mine: req.Human == r.Person.Email,
		Name: cmp.Or(req.ClientName, req.Agent), Place: cmp.Or(req.Upstream, req.Server), Text: plain.JSON(req.Arguments),
	}
	view.Tool = plain.Line(req.Tool)
	if terms, err := approval.TermsFor(r.Tenant, req); err == nil && view.Status == approval.Pending {
		view.Needs, view.Lasts = terms.Describe(req.Human), strings.Replace(terms.Elevation.String(), "m0s", " min", 1)
		view.MayApprove, view.MayDeny = terms.MayApprove(r.Person, req.Human) && !req.HasVoted(r.Person.Email), true
		if view.MayApprove && terms.StepUp > 0 && p.approvals.Now().Sub(r.ProvedAt) > terms.StepUp {
			view.StepUp, view.Undated = signin.StepUpURL(r.URL.Path), r.ProvedAt.IsZero()
		}
	}
	return r.Render(status, requestPage, "Approve "+web.Text(60, req.Tool), view)
}

func (p pages) decide(r *web.Request) error {
	req, err := p.find(r)
	if err != nil {
		return err
	}
	action := r.PostForm.Get("action")
	if action != "approve" && action != "deny" {
		return r.Redirect(r.URL.Path)
	}
	_, err = p.approvals.Decide(r.Context(), r.Tenant, req.ID, approval.Decider{Person: r.Person, ProvedAt: r.ProvedAt}, action == "approve", r.Record)
	switch {
	case errors.Is(err, approval.ErrNotAllowed), errors.Is(err, approval.ErrStepUp):
		return p.render(r, http.StatusForbidden, req, web.Sentence(err))
	case errors.Is(err, approval.ErrNotPending):
		return p.render(r, http.StatusConflict, req, web.Sentence(err))
	case err != nil:
		return err
	}
	return r.Redirect(r.URL.Path)
}
