package bundle

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	// patience is how long a list waits for a member.
	patience = 5 * time.Second
	maxPages = 1000
)

// listing describes a method that lists.
type listing struct {
	method, capability string
	// key is where the result has the list, and name what identifies an entry.
	key, name string
}

var (
	tools     = &listing{"tools/list", "tools", "tools", "name"}
	prompts   = &listing{"prompts/list", "prompts", "prompts", "name"}
	resources = &listing{"resources/list", "resources", "resources", "uri"}
	templates = &listing{"resources/templates/list", "resources", "resourceTemplates", "uriTemplate"}

	listings = map[string]*listing{tools.method: tools, prompts.method: prompts, resources.method: resources, templates.method: templates}
)

// entry is one thing that a member lists.
type entry struct {
	part   *session.Session
	name   string
	fields rawjson.Object
}

// fetch returns all pages of a member's list, or else the reply that it failed on.
func (r *request) fetch(ctx context.Context, part *session.Session, of *listing) (entries []entry, failed *reply) {
	whole := false
	got := r.over(ctx, part, func(l *link) (got *reply) {
		if entries = nil; !l.offers(of.capability) {
			whole = true
			return new(reply)
		}
		var params rawjson.Object
		for page, size := 0, 0; page < maxPages; page++ {
			got = r.ask(ctx, part, l, of.method, params, func(m rawjson.Object) { r.decline(ctx, part, l, m) })
			list, err := rawjson.ParseArray(got.result.Get(of.key))
			if size += len(got.result.Get(of.key)); err != nil || size > r.Limits().ReplyBytes {
				break
			}
			for _, raw := range list {
				fields := rawjson.At(raw)
				if name, _ := fields.String(of.name); name != "" && fields.Unambiguous(of.name) == nil {
					entries = append(entries, entry{part, name, fields})
				}
			}
			if cursor, _ := got.result.String("nextCursor"); cursor == "" {
				whole = true
				break
			}
			params = rawjson.Object{member("cursor", got.result.Get("nextCursor"))}
		}
		return got
	})
	if !whole {
		return nil, got
	}
	return entries, nil
}

// gather returns what all members list, and names those that failed or took too long.
func (r *request) gather(ctx context.Context, of *listing) (entries []entry, missing []string) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	type fetched struct {
		entries []entry
		failed  *reply
	}
	parts := r.granted()
	for i, f := range inParallel(parts, func(part *session.Session) (f fetched) {
		f.entries, f.failed = r.fetch(ctx, part, of)
		return f
	}) {
		if entries = append(entries, f.entries...); f.failed != nil && f.failed.code() != mcp.CodeMethodNotFound {
			missing = append(missing, parts[i].Server)
		}
	}
	return entries, missing
}

// list answers with one page that has everything.
func (r *request) list(ctx context.Context, of *listing) {
	if cursor, _ := r.params.String("cursor"); cursor != "" {
		e := relay.Invalid(mcp.ReasonInvalid, "a bundle's list has one page; send no cursor")
		e.Code = mcp.CodeInvalidParams
		r.Fail(e)
		return
	}
	entries, missing := r.gather(ctx, of)
	exposed := func(e entry) string { return e.name }
	if of.name == "name" {
		exposed = func(e entry) string { return r.bundle.Expose(e.part.Server, e.name) }
	}
	// Of two things with one name, neither is shown, since neither can be reached.
	claims := map[string]map[[2]string]bool{}
	claim := func(e entry) {
		name := exposed(e)
		if claims[name] == nil {
			claims[name] = map[[2]string]bool{}
		}
		claims[name][[2]string{e.part.Server, e.name}] = true
	}
	doubted := map[*session.Session]bool{}
	for _, e := range entries {
		if claim(e); of == tools && !doubted[e.part] && model.MayBeShortened(exposed(e)) {
			doubted[e.part] = true
			for _, name := range r.knownTools(ctx, e.part) {
				claim(entry{part: e.part, name: name})
			}
		}
	}
	var list []jsontext.Value
	for _, e := range entries {
		if name := exposed(e); len(claims[name]) == 1 {
			delete(claims, name)
			list = append(list, e.fields.With(of.name, rawjson.Quote(name)).Without("execution").Encode())
		}
	}
	result := rawjson.Object{member(of.key, rawjson.EncodeArray(list))}
	if missing != nil {
		r.Log().Warn("a bundle's list leaves servers out", "host", r.sess.Host, "bundle", r.bundle.Name, "method", of.method, "servers", missing)
		names, _ := json.Marshal(missing) // valid names
		result = append(result, member("_meta", object(member("mcpgate/unavailable", names))))
	}
	r.answerWith(uncached(result))
}

// knownTools names a member's tools in the catalogue, whether or not the caller may see them.
func (r *request) knownTools(ctx context.Context, part *session.Session) (names []string) {
	srv, ok := part.Target(r.bundle.Tenant)
	if !ok || !hasGrant(r.bundle.Tenant, part) {
		return nil
	}
	if to, err := r.service.config.Logins.Target(ctx, srv, part.Human); err == nil {
		for _, tool := range r.service.config.Catalog.Tools(to) {
			names = append(names, tool.Name)
		}
	}
	return names
}
