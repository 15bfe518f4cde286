package admin

import (
	"errors"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/federation"
)

// federatePath is the one route under /v1 whose credential is in its body.
const federatePath = adminapi.Prefix + "/federate"

func (a *API) federate(w http.ResponseWriter, r *http.Request) error {
	var req adminapi.FederateRequest
	r.Body = http.MaxBytesReader(w, r.Body, 2*federation.MaxTokenBytes)
	if err := errors.Join(readJSON(w, r, &req), a.Store.Sync(r.Context())); err != nil {
		return err
	}
	job, err := a.Auth.Federate(r.Context(), a.Federation, string(req.Token))
	if errors.Is(err, federation.ErrUnreachable) {
		return failure(adminapi.Unavailable, "the token cannot be checked: %v", err)
	} else if err != nil {
		a.Log.Warn("admin request with a token that no trusted issuer accepts", "remote", r.RemoteAddr, "cause", err)
		return failure(adminapi.Unauthorized, "the JWT in MCPGATE_ADMIN_TOKEN is not valid: %v", err)
	}
	record := adminRecord(job.Authority, "admin.federate", job.Issuer, a.Registry.Snapshot().Version())
	if err := a.Audit.Write(&record); err != nil {
		return err
	}
	return writeJSON(w, http.StatusCreated, adminapi.Credential{Token: job.Credential, ExpiresAt: job.Expires})
}
