package review

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// change is one object before and after. Either may be nil.
type change struct {
	ref           model.Ref
	before, after model.Object
}

func (r *Report) changes() (all []change) {
	for e := range r.before.All() {
		c := change{ref: e.Object.Ref(), before: e.Object}
		if now := r.after.Get(c.ref); now != nil {
			c.after = now.Object
		}
		if c.before != c.after {
			all = append(all, c)
		}
	}
	for e := range r.after.All() {
		if r.before.Get(e.Object.Ref()) == nil {
			all = append(all, change{ref: e.Object.Ref(), after: e.Object})
		}
	}
	return all
}

// differing lists the attributes whose values differ, as Terraform names them.
func (c change) differing(only ...string) (names []string) {
	was, is := reflect.ValueOf(c.before).Elem(), reflect.ValueOf(c.after).Elem()
	for i := range was.NumField() {
		name, _, _ := strings.Cut(was.Type().Field(i).Tag.Get("json"), ",")
		if (only == nil || slices.Contains(only, name)) && !reflect.DeepEqual(was.Field(i).Interface(), is.Field(i).Interface()) {
			names = append(names, strings.Replace(name, "_version", "_wo_version", 1))
		}
	}
	return names
}

// notice adds a finding about an object. widens is as in [Note].
func (r *Report) notice(c change, kind string, widens model.Effect, format string, args ...any) {
	r.Notices = append(r.Notices, Note{Kind: kind, Host: c.ref.Host(), Server: c.ref.Server(), Widens: widens, Message: fmt.Sprintf(format, args...)})
}

// noteChanges reports what changes besides who can call which tool.
func (r *Report) noteChanges() {
	for _, c := range r.changes() {
		switch c.ref.Kind {
		case model.KindHost:
			r.noteHost(c)
		case model.KindServer:
			r.noteServer(c)
			r.noteOwnerTeam(c)
		case model.KindAPIKey:
			r.noteAPIKey(c)
		case model.KindRoleBinding:
			r.noteBinding(c)
		case model.KindGrant:
			r.noteExpiry(c)
		case model.KindTeam, model.KindToolOverride, model.KindAgent, model.KindTrustedIssuer:
		case model.KindUser, model.KindIdentityProvider:
			r.noteSignIn(c)
		case model.KindBundle:
			r.noteBundle(c)
		case model.KindDynamicMCP:
			r.noteDynamic(c)
		case model.KindInvariant:
			r.noteRestriction(c)
		default:
			r.noteControl(c)
		}
	}
	slices.SortStableFunc(r.Notices, riskiestFirst)
}

func (r *Report) noteHost(c change) {
	if c.before == nil || c.after == nil {
		return
	}
	was, is := c.before.(*model.Host), c.after.(*model.Host)
	if r.before.Host(was.Name).Origin != r.after.Host(is.Name).Origin {
		r.notice(c, "host_url", "", "host %s moves from %s to %s, which invalidates its tokens", r.name(is.Name), r.url(was.URL), r.url(is.URL))
	}
	if names := slices.DeleteFunc(c.differing(), func(name string) bool { return name == "url" || name == "require_bound_tokens" }); len(names) > 0 {
		r.notice(c, "host", "", "host %s changes its %s", r.name(is.Name), access.Few(names, 6))
	}
}

func (r *Report) noteServer(c change) {
	id := r.name(c.ref.ID())
	was, _ := c.before.(*model.Server)
	is, _ := c.after.(*model.Server)
	switch {
	case was == nil && !is.ListsTools():
		r.notice(c, "server", "", "server %s is added, with protocol %s, at %s", id, is.Protocol, r.url(is.URL))
	case was == nil:
		r.notice(c, "server", "", "server %s is added, at %s", id, r.url(is.URL))
	case is == nil:
		if host := r.after.Host(was.Host); host != nil && host.Dynamic.Object != nil && host.Dynamic.Object.Enabled {
			r.notice(c, "server", reachOfTrust[host.Dynamic.Object.MaxTrust], "server %s is removed, and its sessions end; dynamic MCP may let people bring it as their own", id)
		} else {
			r.notice(c, "server", "", "server %s is removed, and its sessions end", id)
		}
	default:
		if was.URL != is.URL {
			r.notice(c, "server_url", model.Destructive, "server %s changes its URL from %s to %s: calls, and any credential, go there", id, r.url(was.URL), r.url(is.URL))
		}
		if was.URL != is.URL && was.ListsTools() && is.ListsTools() {
			r.Undetermined = append(r.Undetermined, Note{Kind: "tools_unknown", Host: is.Host, Server: is.Name, Widens: model.Destructive,
				Message: id + ": the tools at its new URL are not known; the rest of this report supposes that they are the same"})
		}
		if names := c.differing("header_names", "headers_version", "oauth_client_id", "oauth_client_secret_version", "has_oauth_client_secret", "oauth_issuer", "oauth_scopes"); len(names) > 0 {
			r.notice(c, "server_credential", "", "server %s changes its credential (%s)", id, access.Few(names, 6))
		}
		if was.ValidateArguments != is.ValidateArguments {
			var widens model.Effect
			if was.ValidateArguments { // it is as a rule on all of the server
				widens = r.worstCovered(&model.Rule{Host: is.Host, Servers: []string{is.Name}})
			}
			r.notice(c, "validate_arguments", widens, "server %s sets validate_arguments to %v", id, is.ValidateArguments)
		}
		r.notePins(c, was, is)
		r.noteProgram(c, was, is)
	}
}

// noteProgram reports how a local program is run. Another command is another URL.
func (r *Report) noteProgram(c change, was, is *model.Server) {
	if is.Command == "" {
		return
	}
	worst := func() model.Effect {
		return r.worstCovered(&model.Rule{Host: is.Host, Servers: []string{is.Name}})
	}
	if names := c.differing("env_names", "env_version"); len(names) > 0 {
		r.notice(c, "server_env", worst(), "%s changes its environment (%s): the program may act with another credential", r.title(c.ref), access.Few(names, 2))
	}
	if !was.Shareable && is.Shareable {
		r.notice(c, "shareable", worst(), "%s becomes shareable: everyone uses one process, and shares what it remembers", r.title(c.ref))
	} else if was.Shareable && !is.Shareable {
		r.notice(c, "shareable", "", "%s is no longer shareable: each person gets their own process", r.title(c.ref))
	}
}

func (r *Report) notePins(c change, was, is *model.Server) {
	if was.PinnedTools != nil && is.PinnedTools == nil {
		r.notice(c, "pins", model.Destructive, "server %s is no longer pinned, so new and changed tools go unreviewed", r.name(c.ref.ID()))
	}
	var repinned, unseen []string
	offered := r.tools(c.ref)
	for name, digest := range is.PinnedTools {
		old, ok := was.PinnedTools[name]
		if ok && old != digest {
			repinned = append(repinned, name)
		}
		if was.PinnedTools != nil && old != digest && !slices.ContainsFunc(offered, func(t *classify.Tool) bool { return t.Name == name && t.Digest == digest }) {
			unseen = append(unseen, name)
		}
	}
	if slices.Sort(unseen); len(unseen) > 0 {
		r.Undetermined = append(r.Undetermined, Note{Kind: "tools_unknown", Host: is.Host, Server: is.Name, Widens: model.Destructive,
			Message: r.name(c.ref.ID()) + ": it does not offer what is newly pinned as " + access.Few(tools(unseen), 5) + ", so who could call that is not known"})
	}
	if slices.Sort(repinned); len(repinned) > 0 {
		r.notice(c, "pins", "", "server %s pins a new definition of %s", r.name(c.ref.ID()), access.Few(tools(repinned), 5))
	}
}

// reachOfTrust is the most dangerous effect that each level allows by default.
var reachOfTrust = map[model.Trust]model.Effect{"": model.Read, model.Low: model.Read, model.Medium: model.Write, model.High: model.Destructive}

// noteLater reports who gains what once a grant has expired.
func (r *Report) noteLater(gains []access.LaterGain) {
	var notes []Note
	who := map[Note][]access.Who{}
	for _, g := range gains {
		what, _ := summarise(g.Moves)
		// Until the subjects are gathered, Address holds the time.
		note := Note{Kind: "later_gain", Host: g.Server.Host(), Server: g.Server.Server(), Widens: g.Moves[0].Effect(),
			Address: g.From.Format(time.RFC3339), Message: what + " on " + r.name(g.Server.ID())}
		if who[note] == nil {
			notes = append(notes, note)
		}
		who[note] = append(who[note], g.Who)
	}
	for _, note := range notes {
		note.Address, note.Message = "", fmt.Sprintf("from %s, %s can call %s, beyond what the old policy would allow by then", r.name(note.Address), r.few(who[note], 5), note.Message)
		r.Notices = append(r.Notices, note)
	}
}

// noteNewBringers reports those who join a team to which dynamic MCP is open.
func (r *Report) noteNewBringers() {
	for is := range r.after.Hosts() {
		was, toggle := r.before.Host(is.Name), is.Dynamic.Object
		if was == nil || toggle == nil || !toggle.Enabled || !reflect.DeepEqual(was.Dynamic.Object, toggle) {
			continue // noteDynamic reports a change of the toggle itself
		}
		if joined := access.NewBringers(was, is); len(joined) > 0 {
			r.notice(change{ref: toggle.Ref()}, "dynamic_mcp", reachOfTrust[toggle.MaxTrust],
				"%s may now bring their own server to %s, with up to %s trust", r.few(joined, 5), r.name(is.Name), toggle.MaxTrust)
		}
	}
}

// noteExpiry reports a change that has its effect only later.
func (r *Report) noteExpiry(c change) {
	was, _ := c.before.(*model.Grant)
	is, _ := c.after.(*model.Grant)
	if was == nil || is == nil || is.Disabled {
		return
	}
	from, _ := model.ParseTime(was.ExpiresAt)
	to, _ := model.ParseTime(is.ExpiresAt)
	if from.Equal(to) {
		return
	}
	when := func(s string) string {
		if s == "" {
			return "never"
		}
		return r.name(s)
	}
	var widens model.Effect
	if later := to.IsZero() || !from.IsZero() && to.After(from); later {
		widens = reachOfTrust[is.MaxTrust]
	} else if is.Denies() {
		widens = model.Destructive // its denies end with it
	}
	r.notice(c, "expiry", widens, "the expiry of grant %s changes from %s to %s", r.name(c.ref.ID()), when(was.ExpiresAt), when(is.ExpiresAt))
}

func (r *Report) destroyersOn(host string) []access.Who {
	classes, ok := r.destroyers[host]
	if !ok {
		classes = access.Destroyers(r.after, access.Reached(model.KindHost.Ref(host), r.after), r.tools, r.now)
		r.destroyers[host] = classes
	}
	return classes
}

func (r *Report) noteDynamic(c change) {
	was, _ := c.before.(*model.DynamicMCP)
	is, _ := c.after.(*model.DynamicMCP)
	host, wasOn := r.name(c.ref.Host()), was != nil && was.Enabled
	if is == nil || !is.Enabled {
		if wasOn {
			r.notice(c, "dynamic_mcp", "", "dynamic MCP on %s is turned off, which ends the sessions on people's own servers", host)
		}
		return
	}
	if wasOn && len(c.differing()) == 0 {
		return
	}
	who, where, verb := "everyone", "any domain", "is turned on"
	if is.Teams != nil {
		who = "the teams " + r.name("["+strings.Join(is.Teams, ", ")+"]")
	}
	if is.AllowedDomains != nil {
		where = "the domains " + r.name("["+strings.Join(is.AllowedDomains, ", ")+"]")
	}
	widens := reachOfTrust[is.MaxTrust]
	if wasOn {
		verb = "changes"
		if is.MaxTrust.Rank() <= was.MaxTrust.Rank() && isSubset(is.Teams, was.Teams) &&
			len(access.NewBringers(r.before.Host(is.Host), r.after.Host(is.Host))) == 0 && isSubset(is.AllowedDomains, was.AllowedDomains) {
			widens = ""
		}
	}
	r.notice(c, "dynamic_mcp", widens, "dynamic MCP on %s %s: %s may bring their own server, from %s, with up to %s trust", host, verb, who, where, is.MaxTrust)
}

// isSubset compares two lists in which nil stands for everything.
func isSubset(part, whole []string) bool {
	return whole == nil || part != nil && !slices.ContainsFunc(part, func(s string) bool { return !slices.Contains(whole, s) })
}

// noteRestriction reports an object that only ever refuses calls. Taking one
// away, or changing it, counts as a gain: it may be all that stands in the way
// of a call that no row shows.
func (r *Report) noteRestriction(c change) {
	what := r.title(c.ref)
	switch {
	case c.before == nil:
		r.notice(c, c.ref.Kind.Name, "", "%s is added", what)
	case c.after == nil:
		widens := model.Destructive
		if r.after.Get(c.ref.Parent()) == nil {
			widens = ""
		}
		r.notice(c, c.ref.Kind.Name, widens, "%s is removed", what)
	default:
		if names := slices.DeleteFunc(c.differing(), func(name string) bool { return name == "description" }); len(names) > 0 {
			r.notice(c, c.ref.Kind.Name, model.Destructive, "%s changes its %s", what, access.Few(names, 6))
		}
	}
}
