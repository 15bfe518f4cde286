package admin

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

type callerKey struct{}

// caller is the administrator who makes a request.
func caller(r *http.Request) rbac.Authority {
	by, _ := r.Context().Value(callerKey{}).(rbac.Authority)
	return by
}

// authenticate first takes in other replicas' writes, so that a client reads its
// own through any of them.
func (a *API) authenticate(w http.ResponseWriter, r *http.Request) (rbac.Authority, error) {
	unsynced := a.Store.Sync(r.Context())
	scheme, bearer, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	by, ok := a.Auth.Authenticate(bearer)
	if !ok || !strings.EqualFold(scheme, "Bearer") {
		a.Log.Warn("admin request without a valid credential", "remote", r.RemoteAddr)
		w.Header().Set("WWW-Authenticate", `Bearer realm="mcpgate admin"`)
		return by, failure(adminapi.Unauthorized,
			"the admin token is missing or wrong: set MCPGATE_ADMIN_TOKEN to the daemon's, or to an API key that has not expired, and send it as Authorization: Bearer")
	}
	// The audit log stays readable while the store is down: it is in files, and is needed most in an outage.
	if by.Root && r.URL.Path == adminapi.Prefix+"/audit" {
		return by, nil
	}
	return by, unsynced
}

func authorize(r *http.Request, need rbac.Ability) error {
	by, host := caller(r), r.PathValue("host")
	switch {
	case need == anyone:
		return nil
	case host != "":
		return require(by, need, host, r.PathValue("server"))
	case !by.CanSomewhere(need):
		return forbidden(by, string(need))
	}
	return nil
}

func require(by rbac.Authority, need rbac.Ability, host, server string) error {
	switch {
	case by.Can(need, host, server):
		return nil
	case host == "":
		return forbidden(by, string(need)+" beyond its own hosts")
	}
	return forbidden(by, fmt.Sprintf("%s on %.130q", need, strings.TrimSuffix(host+"/"+server, "/")))
}

// requireQueried refuses a query for a place that the caller cannot see, which
// would otherwise look empty. A query for no place gets what they can see.
func requireQueried(by rbac.Authority, need rbac.Ability, host, server string) error {
	if host == "" || server == "" && by.CanWithin(need, host) {
		return nil
	}
	return require(by, need, host, server)
}

func forbidden(by rbac.Authority, what string) error {
	return failure(adminapi.Forbidden, "%s may not %s: see its roles with `mcpgate whoami`, and ask for an mcpgate_role_binding", by, what)
}

// recordRefusal puts a write that roles refused in the audit log.
func (a *API) recordRefusal(r *http.Request, err error) {
	if r.Method == http.MethodGet || !adminapi.Is(err, adminapi.Forbidden) {
		return
	}
	record := adminRecord(caller(r), "admin.refuse", fmt.Sprintf("%s %.512s", r.Method, r.URL.Path), a.Registry.Snapshot().Version())
	record.Decision, record.Reason = audit.Deny, policy.Reason(adminapi.Forbidden)
	if host := a.Registry.Snapshot().Host(r.PathValue("host")); host != nil {
		record.Host = host.Name
	}
	if err := a.Audit.Write(&record); err != nil {
		a.Log.Error("a refusal is not in the audit log", "error", err)
	}
}

func (a *API) whoami(w http.ResponseWriter, r *http.Request) error {
	by := caller(r)
	answer := adminapi.Caller{Name: by.String()}
	for _, b := range by.Bindings {
		answer.Roles = append(answer.Roles, adminapi.HeldRole{Role: b.Role, Binding: b.Name, Host: b.Host, Server: b.Server, Team: b.Team})
	}
	return writeJSON(w, http.StatusOK, answer)
}
