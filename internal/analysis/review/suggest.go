package review

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Suggestions is the least privilege that recorded calls needed.
type Suggestions struct {
	Grants []Suggested `json:"grants"`
	// Unused are the grants that would have allowed none of the calls.
	Unused []*model.Grant `json:"unused"`
}

// Suggested is a grant for exactly what one person did with one agent.
type Suggested struct {
	Grant *model.Grant `json:"grant"`
	Calls int          `json:"calls"`
	// Omitted are the tools, resources and prompts that no entry of a list could
	// match alone, or for which the list has no room.
	Omitted []string `json:"omitted,omitzero"`
}

// Suggest looks only at calls that were allowed and would still be, so it never
// suggests anything that the subject lacks now.
func Suggest(snapshot *policy.Snapshot, tools access.Catalogue, usage []adminapi.Usage, now time.Time) (s Suggestions) {
	byName, used := map[model.Ref]*Suggested{}, map[model.Ref]bool{}
	bySubject := map[[5]string]*Suggested{}
	for _, u := range usage {
		srv, _ := snapshot.Host(u.Host).Server(u.Server)
		req := u.Request(tools(model.KindServer.Ref(u.Host, u.Server)), now)
		r := srv.Preview(&req)
		d := r.Grants
		if !u.Allowed || !srv.Exists() {
			continue
		}
		used[model.KindGrant.Ref(u.Host, u.Server, u.Grant)] = true
		if r.Outcome == policy.Deny {
			continue
		}
		for _, each := range srv.EachGrant(&req) {
			ref := model.KindGrant.Ref(u.Host, u.Server, each.Grant)
			used[ref] = used[ref] || each.Allowed
		}
		key := [5]string{u.Host, u.Server, req.Human, req.Agent}
		if len(srv.ExtraMethods) > 0 {
			key[4] = d.Grant // one grant's trust with another's effect would admit a method
		}
		if bySubject[key] == nil {
			g := &model.Grant{Host: u.Host, Server: u.Server, Human: req.Human, Agent: req.Agent,
				AllowTools: []string{}, AllowResources: []string{}, AllowPrompts: []string{}, AllowedEffects: []model.Effect{}}
			nameGrant(g, func() bool { return byName[g.Ref()] != nil || snapshot.Get(g.Ref()) != nil })
			bySubject[key] = &Suggested{Grant: g}
			byName[g.Ref()] = bySubject[key]
		}
		bySubject[key].add(&u, d, req.Tool != nil && srv.Classify(req.Tool).Trust != d.Required)
	}
	for _, ref := range slices.SortedFunc(maps.Keys(byName), func(a, b model.Ref) int { return cmp.Compare(a.ID(), b.ID()) }) {
		s.Grants = append(s.Grants, *byName[ref])
	}
	for e := range snapshot.All() {
		if g, ok := e.Object.(*model.Grant); ok && !used[g.Ref()] && (g.AllowedEffects == nil || len(g.AllowedEffects) > 0) {
			s.Unused = append(s.Unused, g)
		}
	}
	return s
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9]+`)

func nameGrant(g *model.Grant, taken func() bool) {
	local, _, _ := strings.Cut(g.Human, "@")
	base := fmt.Sprintf("%.100s", strings.Trim(notInName.ReplaceAllString("used-"+local+"-"+g.Agent, "-"), "-"))
	g.Name = base
	for n := 2; taken(); n++ {
		g.Name = fmt.Sprint(base, "-", n)
	}
}

// add admits a call. raised is set if its grant asks more trust for the tool than the server does.
func (s *Suggested) add(u *adminapi.Usage, d policy.Decision, raised bool) {
	g := s.Grant
	s.Calls += u.Calls
	if g.MaxTrust == "" {
		g.MaxTrust = model.Low
	}
	if name := cmp.Or(u.Tool, u.Item); name != "" && !admit(g, u) {
		s.Omitted = withEntry(s.Omitted, name)
		return
	}
	if raised {
		if g.ToolTrust == nil {
			g.ToolTrust = map[string]model.Trust{}
		}
		g.ToolTrust[u.Tool] = d.Required
	}
	g.AllowedEffects = withEntry(g.AllowedEffects, d.Effect)
	if d.Required.Rank() > g.MaxTrust.Rank() {
		g.MaxTrust = d.Required
	}
}

// admit adds a call's tool, resource or prompt to the grant's list of those, if it can.
func admit(g *model.Grant, u *adminapi.Usage) bool {
	name, probe := cmp.Or(u.Tool, u.Item), model.Grant{Host: g.Host, Server: g.Server, Name: g.Name, Agent: "any", MaxTrust: model.Low}
	var list *[]string
	switch {
	case u.Tool != "":
		list, probe.AllowTools = &g.AllowTools, []string{name}
	case u.Method == mcp.MethodGetPrompt:
		list, probe.AllowPrompts = &g.AllowPrompts, []string{name}
	case u.Method == mcp.MethodReadResource || u.Method == "resources/subscribe":
		list, probe.AllowResources = &g.AllowResources, []string{name}
	default:
		return true // a completion, say, which follows from the use of what it names
	}
	if strings.Contains(name, "*") || len(probe.Validate()) > 0 || len(*list) == model.MaxListEntries && !slices.Contains(*list, name) {
		return false
	}
	*list = withEntry(*list, name)
	return true
}

func withEntry[T cmp.Ordered](sorted []T, entry T) []T {
	if i, found := slices.BinarySearch(sorted, entry); !found {
		return slices.Insert(sorted, i, entry)
	}
	return sorted
}
