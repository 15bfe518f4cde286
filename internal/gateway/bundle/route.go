package bundle

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"sync"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// The reasons for refusing a request that belongs to no one member.
const (
	promptUnknown   policy.Reason = "prompt_unknown"
	resourceUnknown policy.Reason = "resource_unknown"
)

// forward sends the client's request to a member, with other parameters, and responds.
func (r *request) forward(ctx context.Context, part *session.Session, params rawjson.Object) {
	method := r.Message().Method
	if !hasGrant(r.host(), part) {
		// Skip the handshake, so that the checkpoint refuses and records the call itself.
		r.passOutcome(ctx, part, r.connect(part, new(memberSession)).call(ctx, method, params, nil))
		return
	}
	lacksCompletions := false
	got := r.withMember(ctx, part, func(m *member) *outcome {
		lacksCompletions = method == "completion/complete" && !m.session.offers("completions")
		if lacksCompletions {
			return new(outcome)
		}
		return m.call(ctx, method, params, func(message mcpclient.Message) { m.passToClient(ctx, message) })
	})
	if lacksCompletions {
		r.respond(rawjson.At([]byte(`{"completion":{"values":[]}}`)))
		return
	}
	r.passOutcome(ctx, part, got)
}

func (r *request) callNamed(ctx context.Context, of *listing) {
	if part, name := r.findNamed(ctx, of, r.Message().Name); part != nil {
		r.forward(ctx, part, r.params.With("name", rawjson.Quote(name)))
	}
}

// findNamed returns the member with a tool or prompt, and its real name there. If
// there is none, it responds.
func (r *request) findNamed(ctx context.Context, of *listing, exposed string) (*session.Session, string) {
	unknown := func() (*session.Session, string) {
		reason := map[*listing]policy.Reason{tools: policy.ToolUnknown, prompts: promptUnknown}[of]
		r.rejectParams(reason, fmt.Sprintf("the bundle has nothing named %.256q. Take the name from %s, with its prefix.", exposed, of.method))
		return nil, ""
	}
	server, name, ok := r.bundle.Split(exposed)
	if !ok {
		return unknown()
	}
	part := r.sess.Part(r.bundle.Tenant, server)
	if part == nil {
		r.reject(enforce.NotInBundle, enforce.NotInBundleSentence)
		return nil, ""
	}
	if !model.MayBeShortened(exposed) {
		return part, name
	}
	var names []string
	consider := func(name string) {
		if r.bundle.Expose(server, name) == exposed && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	considerKnown := func() {
		if of == tools {
			for _, name := range r.knownTools(ctx, part) {
				consider(name)
			}
		}
	}
	considerKnown()
	if names == nil {
		entries, failed := r.listMember(ctx, part, of)
		if failed != nil {
			r.passOutcome(ctx, part, failed)
			return nil, ""
		}
		for _, e := range entries {
			consider(e.name)
		}
		considerKnown()
	}
	if len(names) != 1 {
		return unknown()
	}
	return part, names[0]
}

func (r *request) rejectParams(reason policy.Reason, sentence string) {
	e := relay.RPCError(r.Deny(reason, sentence))
	e.Code = mcp.CodeInvalidParams
	r.Fail(e)
}

func (r *request) read(ctx context.Context) {
	if part := r.findResource(ctx, r.Message().Item); part != nil {
		r.forward(ctx, part, r.params)
	}
}

// findResource returns the one member that lists a URI or has a template for
// it, or else offers resources at all. If there is no such one, it responds. URIs
// have no prefix, so that the links in results work as they are.
func (r *request) findResource(ctx context.Context, uri string) *session.Session {
	if part := r.onlyOneWithResources(ctx); part != nil {
		return part // whatever its lists say
	}
	var patterns []entry
	var both sync.WaitGroup
	both.Go(func() { patterns, _ = r.listAll(ctx, templates) })
	listed, missing := r.listAll(ctx, resources)
	both.Wait()

	owners := map[string]*session.Session{}
	for _, e := range slices.Concat(listed, patterns) {
		if e.name == uri {
			owners[e.part.Server] = e.part
		}
	}
	for _, e := range patterns { // even for a listed URI, or a member could claim another's page by listing it
		if fitsTemplate(e.name, uri) {
			owners[e.part.Server] = e.part
		}
	}
	if len(owners) == 0 && missing == nil {
		if part := r.onlyOneWithResources(ctx); part != nil { // by now each member's capabilities are known
			return part
		}
	}
	if found := slices.Collect(maps.Values(owners)); len(found) == 1 {
		return found[0]
	}
	r.rejectParams(resourceUnknown, "no server of the bundle offers you that resource just now, or more than one could. Take it from resources/list, or connect to its server itself.")
	return nil
}

// onlyOneWithResources returns nil unless all other members are known to offer none.
func (r *request) onlyOneWithResources(ctx context.Context) (only *session.Session) {
	for _, part := range r.granted() {
		s, err := r.cachedSession(ctx, part)
		switch {
		case err != nil, only != nil && s.offers(resources.capability):
			return nil
		case s.offers(resources.capability):
			only = part
		}
	}
	return only
}

var expression = regexp.MustCompile(`\{[^{}]*\}`)

// fitsTemplate lets each expression of a URI template stand for any text.
func fitsTemplate(template, uri string) bool {
	return model.Match(expression.ReplaceAllString(template, "*"), uri)
}

func (r *request) complete(ctx context.Context) {
	ref := rawjson.At(r.params.Get("ref"))
	var part *session.Session
	if exposed, _ := ref.String("name"); exposed != "" {
		var name string
		part, name = r.findNamed(ctx, prompts, exposed)
		ref = ref.With("name", rawjson.Quote(name))
	} else {
		uri, _ := ref.String("uri")
		part = r.findResource(ctx, uri)
	}
	if part != nil {
		r.forward(ctx, part, r.params.With("ref", ref.Encode()))
	}
}
