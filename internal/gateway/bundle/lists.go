package bundle

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// memberTimeout is how long a list, or a message that needs no response, waits for a member.
const memberTimeout = 5 * time.Second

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

var errListTooLarge = errors.New("the list is larger than the limit on replies")

// listMember returns all pages of a member's list, or else the outcome that it failed on.
func (r *request) listMember(ctx context.Context, part *session.Session, of *listing) (entries []entry, failed *outcome) {
	complete := false
	got := r.withMember(ctx, part, func(m *member) *outcome {
		entries = nil // a second attempt starts again
		if !m.session.offers(of.capability) {
			complete = true
			return new(outcome)
		}
		size := 0
		onPage := func(result rawjson.Object) error {
			size += len(result.Get(of.key))
			if size > r.Limits().ReplyBytes {
				return errListTooLarge
			}
			page, err := rawjson.ParseArray(result.Get(of.key))
			for _, raw := range page {
				fields := rawjson.At(raw)
				if name, _ := fields.String(of.name); name != "" && fields.Unambiguous(of.name) == nil {
					entries = append(entries, entry{part, name, fields})
				}
			}
			return err
		}
		reply, err := m.List(ctx, of.method, onPage, func(message mcpclient.Message) { m.decline(ctx, message) })
		complete = err == nil
		got := outcomeOf(reply, err)
		m.cancelIfAbandoned(ctx, got)
		return got
	})
	if !complete {
		return nil, got
	}
	return entries, nil
}

// listAll returns what all members list, and names those that failed or took too long.
func (r *request) listAll(ctx context.Context, of *listing) (entries []entry, missing []string) {
	ctx, cancel := context.WithTimeout(ctx, memberTimeout)
	defer cancel()
	parts := r.granted()
	lists, failures := make([][]entry, len(parts)), make([]*outcome, len(parts))
	var asking sync.WaitGroup
	for i, part := range parts {
		asking.Go(func() { lists[i], failures[i] = r.listMember(ctx, part, of) })
	}
	asking.Wait()
	for i, failed := range failures {
		if failed != nil && failed.code() != mcp.CodeMethodNotFound {
			missing = append(missing, parts[i].Server)
		}
	}
	return slices.Concat(lists...), missing
}

// list responds with one page that has everything.
func (r *request) list(ctx context.Context, of *listing) {
	if cursor, _ := r.params.String("cursor"); cursor != "" {
		e := relay.Invalid(mcp.ReasonInvalid, "a bundle's list has one page; send no cursor")
		e.Code = mcp.CodeInvalidParams
		r.Fail(e)
		return
	}
	entries, missing := r.listAll(ctx, of)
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
	// A shortened name could also be that of a tool which the caller does not see.
	checkedCatalog := map[*session.Session]bool{}
	for _, e := range entries {
		claim(e)
		if of == tools && !checkedCatalog[e.part] && model.MayBeShortened(exposed(e)) {
			checkedCatalog[e.part] = true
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
	result := rawjson.Object{field(of.key, rawjson.EncodeArray(list))}
	if missing != nil {
		r.Log().Warn("a bundle's list leaves servers out", "host", r.sess.Host, "bundle", r.bundle.Name, "method", of.method, "servers", missing)
		names, _ := json.Marshal(missing) // valid names
		result = append(result, field("_meta", object(field("mcpgate/unavailable", names))))
	}
	r.respond(uncached(result))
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
