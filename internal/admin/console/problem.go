package console

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

var problemPage = parse("problem.html")

func invalid(message string) error {
	return &web.Problem{Status: http.StatusBadRequest, Title: "That could not be read", Message: message}
}

// notFound does not tell what is absent from what the visitor may not see.
func notFound(what string) error {
	return &web.Problem{Status: http.StatusNotFound, Title: "No such " + what, Message: "It does not exist, or your roles do not let you see it."}
}

func forbidden(message string) error {
	return &web.Problem{Status: http.StatusForbidden, Title: "Not allowed", Message: message}
}

func noRole(by rbac.Authority) error {
	return forbidden("No role is bound to " + by.String() + ". Ask an administrator for an mcpgate_role_binding.")
}

// problemOf words an error for the visitor. It is nil for one that is the daemon's fault.
func problemOf(err error) *web.Problem {
	if problem, ok := errors.AsType[*web.Problem](err); ok {
		return problem
	}
	_, throttled := errors.AsType[*attempts.Exceeded](err)
	switch {
	case throttled:
		return &web.Problem{Status: http.StatusTooManyRequests, Title: "Please wait", Message: web.Sentence(err)}
	case adminapi.Is(err, adminapi.Forbidden):
		return problemOf(forbidden(err.Error() + "."))
	case adminapi.Is(err, adminapi.Invalid):
		return problemOf(invalid(web.Sentence(err)))
	case adminapi.Is(err, adminapi.NotFound):
		return problemOf(notFound("session"))
	case errors.Is(err, approval.ErrNotFound):
		return &web.Problem{Status: http.StatusNotFound, Title: "No such request", Message: "It is over a day old, or your roles do not let you see it."}
	case errors.Is(err, approval.ErrNotPending):
		return &web.Problem{Status: http.StatusConflict, Title: "Nothing was changed", Message: web.Sentence(err)}
	case errors.Is(err, store.ErrUnavailable):
		return &web.Problem{Status: http.StatusServiceUnavailable, Title: "The store cannot be reached",
			Message: "Try again in a moment. Meanwhile, mcpgate audit list still works with the admin token."}
	}
	return nil
}

func (r *request) showError(err error) {
	log, problem := r.console.api.Log, problemOf(err)
	if exceeded, ok := errors.AsType[*attempts.Exceeded](err); ok {
		r.w.Header().Set("Retry-After", exceeded.Header())
	}
	if problem == nil {
		if r.Context().Err() == nil {
			log.Error("console request failed", "route", r.Pattern, "error", err)
		}
		problem = &web.Problem{Status: http.StatusInternalServerError, Title: "Something went wrong", Message: "The daemon could not finish this, and its log says why. Try again."}
	}
	if r.known && r.Method == http.MethodPost && problem.Status == http.StatusForbidden {
		refusal := audit.Record{
			Event: audit.Admin, Method: "admin.refuse", Decision: audit.Deny, Reason: policy.Reason(adminapi.Forbidden),
			Actor: r.by.String(), Host: r.by.Host, Target: fmt.Sprintf("POST %.512s", r.URL.EscapedPath()),
		}
		if err := r.write(refusal); err != nil {
			log.Error("a refusal is not in the audit log", "error", err)
		}
	}
	if err := r.renderAs(problem.Status, problemPage, problem.Title, problem); err != nil {
		log.Error("console request failed", "route", r.Pattern, "error", err)
	}
}
