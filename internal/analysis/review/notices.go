package review

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// change is one object before and after. Either may be nil.
type change struct {
	ref           model.Ref
	before, after model.Object
	// fields are those that differ. There are none if the object is added or removed.
	fields model.Changes
}

func newChange(ref model.Ref, before, after model.Object) change {
	c := change{ref: ref, before: before, after: after}
	if before != nil && after != nil {
		c.fields = model.Diff(before, after)
	}
	return c
}

// changesBetween lists the objects that are added, removed or changed.
func changesBetween(before, after *policy.Snapshot) (all []change) {
	for e := range before.All() {
		ref := e.Object.Ref()
		if c := newChange(ref, e.Object, access.ObjectAt[model.Object](after, ref)); c.after == nil || len(c.fields) > 0 {
			all = append(all, c)
		}
	}
	for e := range after.All() {
		if before.Get(e.Object.Ref()) == nil {
			all = append(all, change{ref: e.Object.Ref(), after: e.Object})
		}
	}
	return all
}

// attributeList words changed fields: "url and timeout".
func attributeList(fields model.Changes) string { return access.Few(fields.Attributes(), 6) }

// notice adds a finding about an object. widens is as in [Note].
func (r *Report) notice(c change, kind string, widens model.Effect, format string, args ...any) {
	r.Notices = append(r.Notices, Note{Kind: kind, Host: c.ref.Host(), Server: c.ref.Server(), Widens: widens, Message: fmt.Sprintf(format, args...)})
}

// noteChanges reports what changes besides who can call which tool.
func (r *Report) noteChanges() {
	for _, c := range r.changes {
		// Most notices name every field that changes. These are the fields that none does.
		var unreported model.Changes
		switch c.ref.Kind {
		case model.KindHost:
			r.noteHost(c)
		case model.KindServer:
			r.noteServer(c)
			r.noteOwnerTeam(c)
			unreported = c.fields.Without(model.Credential).Except(serverNotices...)
		case model.KindAPIKey:
			r.noteAPIKey(c)
		case model.KindRoleBinding:
			r.noteBinding(c)
			unreported = c.fields.Except(bindingNotices...)
		case model.KindGrant:
			r.noteExpiry(c)
			unreported = c.fields
		case model.KindTeam, model.KindToolOverride:
			unreported = c.fields
		case model.KindAgent, model.KindTrustedIssuer: // see noteIdentities
		case model.KindUser, model.KindIdentityProvider:
			r.noteSignIn(c)
		case model.KindBundle:
			r.noteBundle(c)
			unreported = c.fields
		case model.KindDynamicMCP:
			r.noteDynamic(c)
		case model.KindInvariant:
			r.noteInvariant(c)
		default:
			r.noteOtherKind(c)
		}
		r.noteUnjudged(c, unreported)
	}
	slices.SortStableFunc(r.Notices, riskiestFirst)
}

// noteUnjudged counts as a gain each changed field that has no entry in its kind's
// table, or that may give access and shows in no row and no other notice.
func (r *Report) noteUnjudged(c change, unreported model.Changes) {
	unjudged := c.fields.Where(func(f model.Change) bool {
		return f.Impact == model.Unclassified || f.MayGain && f.Impact != model.Compared && len(unreported.Only(f.Name)) > 0
	})
	if len(unjudged) > 0 {
		r.notice(c, "unclassified", model.Destructive, "%s changes its %s, which may allow more", r.title(c.ref), attributeList(unjudged))
	}
}

// noteOtherKind reports a kind that has no notice of its own. Unless it is a control
// or an entity, nothing says how far it reaches, so it counts as a destructive gain.
func (r *Report) noteOtherKind(c change) {
	switch what := r.title(c.ref); {
	case isControlKind(c.ref.Kind) || c.ref.Kind == model.KindEntity:
		r.noteControl(c)
	case c.before == nil:
		r.notice(c, c.ref.Kind.Name, model.Destructive, "%s is added", what)
	case c.after == nil:
		r.notice(c, c.ref.Kind.Name, model.Destructive, "%s is removed", what)
	case c.fields.MayGain():
		r.notice(c, c.ref.Kind.Name, model.Destructive, "%s changes its %s", what, attributeList(c.fields))
	}
}

func (r *Report) noteHost(c change) {
	if c.before == nil || c.after == nil {
		return
	}
	was, is := c.before.(*model.Host), c.after.(*model.Host)
	if r.before.Host(was.Name).Origin != r.after.Host(is.Name).Origin {
		r.notice(c, "host_url", "", "host %s moves from %s to %s, which invalidates its tokens", r.name(is.Name), r.url(was.URL), r.url(is.URL))
	}
	if settings := c.fields.Except("url", "require_bound_tokens"); len(settings) > 0 {
		widens := r.gainOn(c.ref, settings.Without(model.Compared)) // rows show what the compared ones do
		r.notice(c, "host", widens, "host %s changes its %s", r.name(is.Name), attributeList(settings))
	}
}

// serverNotices are the fields of a server, besides its credentials, that have a notice of their own.
var serverNotices = []string{"url", "command", "shareable", "validate_arguments", "owner_team", "transaction_tokens", "ca_certificates", "spiffe_id"}

// environment are the credentials that a local program gets.
var environment = []string{"env", "env_version", "env_names"}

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
		if changed := c.fields.With(model.Credential).Except(environment...); len(changed) > 0 {
			r.notice(c, "server_credential", "", "server %s changes its credential (%s)", id, attributeList(changed))
		}
		if changed := c.fields.Only("validate_arguments"); len(changed) > 0 {
			r.notice(c, "validate_arguments", r.gainOn(c.ref, changed), "server %s sets validate_arguments to %v", id, is.ValidateArguments)
		}
		r.notePins(c, was, is)
		r.noteProgram(c, is)
	}
}

// noteProgram reports how a local program is run. A new command shows as a new URL.
func (r *Report) noteProgram(c change, is *model.Server) {
	if is.Command == "" {
		return
	}
	if changed := c.fields.Only(environment...); len(changed) > 0 {
		r.notice(c, "server_env", r.gainOn(c.ref, changed), "%s changes its environment (%s): the program may act with another credential", r.title(c.ref), attributeList(changed))
	}
	switch changed := c.fields.Only("shareable"); {
	case len(changed) == 0:
	case is.Shareable:
		r.notice(c, "shareable", r.gainOn(c.ref, changed), "%s becomes shareable: everyone uses one process, and shares what it remembers", r.title(c.ref))
	default:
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
	slices.Sort(unseen)
	slices.Sort(repinned)
	if len(unseen) > 0 {
		r.Undetermined = append(r.Undetermined, Note{Kind: "tools_unknown", Host: is.Host, Server: is.Name, Widens: model.Destructive,
			Message: r.name(c.ref.ID()) + ": it does not offer what is newly pinned as " + access.Few(tools(unseen), 5) + ", so who could call that is not known"})
	}
	if len(repinned) > 0 {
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

// noteNewDynamicUsers reports those who join a team to which dynamic MCP is open.
func (r *Report) noteNewDynamicUsers() {
	for is := range r.after.Hosts() {
		was, toggle := r.before.Host(is.Name), is.Dynamic.Object
		if was == nil || toggle == nil || !toggle.Enabled || was.Dynamic.Object == nil || len(model.Diff(was.Dynamic.Object, toggle)) > 0 {
			continue // noteDynamic reports a change of the toggle itself
		}
		if joined := access.NewDynamicUsers(was, is); len(joined) > 0 {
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

func (r *Report) destructiveCallersOn(host string) []access.Who {
	classes, ok := r.destructiveCallers[host]
	if !ok {
		classes = access.DestructiveCallers(r.after, access.Reached(model.KindHost.Ref(host), r.after), r.tools, r.now)
		r.destructiveCallers[host] = classes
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
		if !c.fields.MayGain() && len(access.NewDynamicUsers(r.before.Host(is.Host), r.after.Host(is.Host))) == 0 {
			widens = ""
		}
	}
	r.notice(c, "dynamic_mcp", widens, "dynamic MCP on %s %s: %s may bring their own server, from %s, with up to %s trust", host, verb, who, where, is.MaxTrust)
}

// noteInvariant counts the removal or change of an invariant as a gain. It may be
// all that refuses a call which no row shows, such as one to a tool that appears later.
func (r *Report) noteInvariant(c change) {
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
	case c.fields.MayGain():
		r.notice(c, c.ref.Kind.Name, model.Destructive, "%s changes its %s", what, attributeList(c.fields.Without(model.Neutral)))
	}
}
