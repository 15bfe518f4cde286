package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/session"
)

// maxUsageRows bounds the memory of one answer.
const maxUsageRows = 500000

// usageKey is what makes calls alike. groups is the groups, printed.
type usageKey struct {
	host, server, human, agent, groups, method, tool, item, grant string
	trust                                                         policy.Trust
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
	counts := map[usageKey]*adminapi.Usage{}
	var list adminapi.List[*adminapi.Usage]
	err = a.Audit.Each(r.Context(), filter, func(rec *audit.Record) error {
		if rec.Effect == "" && rec.Tool == "" || rec.Upstream != "" || rec.Decision != audit.Allow && !policy.RestsOnPolicy(rec.Reason) {
			return nil
		}
		u := adminapi.Usage{Host: rec.Host, Server: rec.Server, Human: rec.Human, Trust: rec.ConsentedTrust, Method: rec.Method, Tool: rec.Tool, Item: rec.Item, Allowed: rec.Decision == audit.Allow, Grant: rec.Grant}
		if !rec.AgentUnverified {
			u.Agent = rec.Agent
		}
		if s := cmp.Or(a.Sessions.Get(rec.Session), latest[[2]string{rec.Host, rec.Human}]); s != nil {
			u.Groups = s.Consent.Person.Groups
		}
		key := usageKey{u.Host, u.Server, u.Human, u.Agent, fmt.Sprintf("%q", u.Groups), u.Method, u.Tool, u.Item, u.Grant, u.Trust, u.Allowed}
		if counts[key] == nil {
			if len(counts) == maxUsageRows {
				return failure(adminapi.TooLarge, "there are more than %d different calls in that time: ask for a shorter one, or for one host", maxUsageRows)
			}
			counts[key], list.Items = &u, append(list.Items, &u)
		}
		counts[key].Calls++
		return nil
	})
	if err != nil {
		return err
	}
	slices.Reverse(list.Items)
	return writeJSON(w, http.StatusOK, list)
}
