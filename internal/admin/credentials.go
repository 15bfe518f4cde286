package admin

import (
	"fmt"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// recordOn writes the audit record of an action on a declared object.
func (a *API) recordOn(r *http.Request, ref model.Ref, method string) error {
	record := adminRecord(caller(r), method, ref.ID(), a.Registry.Snapshot().Version())
	record.Host = ref.Host()
	return a.Audit.Write(&record)
}

func (a *API) invite(w http.ResponseWriter, r *http.Request) error {
	ref := refIn(r, model.KindUser)
	host := a.Registry.Snapshot().Host(ref.Host())
	if host == nil || host.User(r.PathValue("email")).Object == nil {
		return fmt.Errorf("%w: declare it with mcpgate_user, and apply", notFound(ref))
	}
	link, expires, err := a.SignIn.Invite(r.Context(), host, host.User(r.PathValue("email")))
	if err != nil {
		return err
	}
	if err := a.recordOn(r, ref, "user.invite"); err != nil {
		return err
	}
	return writeJSON(w, http.StatusCreated, adminapi.Invitation{URL: model.Secret(link), ExpiresAt: expires})
}

func (a *API) rotateKey(w http.ResponseWriter, r *http.Request) error {
	var req adminapi.RotateRequest
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	ref := refIn(r, model.KindHost)
	host := a.Registry.Snapshot().Host(ref.Host())
	if host == nil {
		return notFound(ref)
	}
	if err := a.recordOn(r, ref, "key.rotate"); err != nil {
		return err
	}
	id, err := a.Tokens.Rotate(r.Context(), host, req.Discard)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusCreated, adminapi.SigningKey{ID: id})
}

func (a *API) issueAPIKey(w http.ResponseWriter, r *http.Request) error {
	ref := refIn(r, model.KindAPIKey)
	issued, err := a.Auth.Issue(r.Context(), ref.ID(), func() error { return a.recordOn(r, ref, "api_key.issue") })
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusCreated, adminapi.IssuedKey{Secret: issued})
}
