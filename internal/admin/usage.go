package admin

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// maxUsageRows bounds the memory of one answer.
const maxUsageRows = 500000

// usageKey is what makes calls alike. groups is the groups, printed.
type usageKey struct {
	host, server, human, agent, groups, method, tool, item, grant string
	trust                                                         model.Trust
	allowed                                                       bool
}

// usage counts the calls that reach data or act: not handshakes and lists, and
// not those that were refused for a reason that grants cannot change.
func (a *API) usage(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "since", "until", "host", "server")
	if err != nil {
		return err
	}
	filter, problems := auditFilter(q)
	if len(problems) > 0 {
		return problems
	}
	if err := Confine(caller(r), &filter); err != nil {
		return err
	}
	filter.Event = audit.Call
	latest := map[[2]string]*session.Session{}
	for _, s := range a.Sessions.List((*session.Session).Consented) {
		latest[[2]string{s.Host, s.Human}] = s
	}
	page := adminapi.UsagePage{Warnings: incomplete(a.Mirror.CatchUp(r.Context(), filter))}
	// Sessions with the same groups fall together, under those groups printed.
	groupsOf := map[string][]string{}
	calls, err := a.Audit.Count(r.Context(), filter, func(id string) string {
		s := a.Sessions.Get(id)
		if s == nil {
			return ""
		}
		printed := fmt.Sprintf("%q", s.Groups())
		groupsOf[printed] = s.Groups()
		return printed
	}, maxUsageRows)
	if errors.Is(err, audit.ErrTooMany) {
		return failure(adminapi.TooLarge, "there are more than %d different calls in that time: ask for a shorter one, or for one host", maxUsageRows)
	} else if err != nil {
		return fmt.Errorf("cannot read the audit log: %w", err)
	}
	rows := map[usageKey]int{}
	for rec, n := range calls {
		if rec.Effect == "" && rec.Tool == "" || rec.Upstream != "" || rec.Decision != audit.Allow && !policy.RestsOnPolicy(rec.Reason) {
			continue
		}
		u := adminapi.Usage{
			Host: rec.Host, Server: rec.Server, Human: rec.Human, Trust: rec.ConsentedTrust, Groups: groupsOf[rec.Session],
			Method: rec.Method, Tool: rec.Tool, Item: rec.Item, Allowed: rec.Decision == audit.Allow, Grant: rec.Grant,
		}
		if !rec.AgentUnverified {
			u.Agent = rec.Agent
		}
		if s := latest[[2]string{rec.Host, rec.Human}]; rec.Session == "" && s != nil {
			u.Groups = s.Groups()
		}
		key := usageKey{u.Host, u.Server, u.Human, u.Agent, fmt.Sprintf("%q", u.Groups), u.Method, u.Tool, u.Item, u.Grant, u.Trust, u.Allowed}
		if _, known := rows[key]; !known {
			rows[key], page.Items = len(page.Items), append(page.Items, u)
		}
		page.Items[rows[key]].Calls += n
	}
	return writeJSON(w, http.StatusOK, page)
}
