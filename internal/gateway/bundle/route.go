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
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// The reasons for refusing a request that belongs to no one member.
const (
	promptUnknown   policy.Reason = "prompt_unknown"
	resourceUnknown policy.Reason = "resource_unknown"
)

// forward sends the client's request to a member, with other parameters, and answers.
func (r *request) forward(ctx context.Context, part *session.Session, params rawjson.Object) {
	if !hasGrant(r.host(), part) {
		// The checkpoint would refuse the handshake. It is the call that belongs on record.
		r.passReply(ctx, part, r.ask(ctx, part, new(link), r.Message.Method, params, nil))
		return
	}
	r.passReply(ctx, part, r.over(ctx, part, func(l *link) *reply {
		if r.Message.Method == "completion/complete" && !l.offers("completions") {
			return &reply{result: rawjson.At([]byte(`{"completion":{"values":[]}}`))}
		}
		return r.ask(ctx, part, l, r.Message.Method, params, func(m rawjson.Object) { r.passOn(ctx, part, l, m) })
	}))
}

func (r *request) callNamed(ctx context.Context, of *listing) {
	if part, name := r.findNamed(ctx, of, r.Message.Name); part != nil {
		r.forward(ctx, part, r.params.With("name", rawjson.Quote(name)))
	}
}

// findNamed returns the member with a tool or prompt, and its real name there. If
// there is none, it answers.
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
	if considerKnown(); names == nil {
		entries, failed := r.fetch(ctx, part, of)
		if failed != nil {
			failed := *failed
			failed.result = nil // a page of the list is no answer to this request
			r.passReply(ctx, part, &failed)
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
	if part := r.findResource(ctx, r.Message.Item); part != nil {
		r.forward(ctx, part, r.params)
	}
}

// findResource returns the one member that lists a URI or has a template for
// it, or else offers resources at all. If there is no such one, it answers. URIs
// have no prefix, so that the links in results work as they are.
func (r *request) findResource(ctx context.Context, uri string) *session.Session {
	if part := r.onlyOneWithResources(ctx); part != nil {
		return part // whatever its lists say
	}
	var patterns []entry
	var both sync.WaitGroup
	both.Go(func() { patterns, _ = r.gather(ctx, templates) })
	listed, missing := r.gather(ctx, resources)
	both.Wait()

	owners := map[string]*session.Session{}
	for _, e := range slices.Concat(listed, patterns) {
		if e.name == uri {
			owners[e.part.Server] = e.part
		}
	}
	for _, e := range patterns { // a list does not outrank them, or one member could take another's page
		if fitsTemplate(e.name, uri) {
			owners[e.part.Server] = e.part
		}
	}
	if len(owners) == 0 && missing == nil {
		if part := r.onlyOneWithResources(ctx); part != nil { // the lists have opened the links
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
		switch l, err := r.knownLink(ctx, part); {
		case err != nil, only != nil && l.offers(resources.capability):
			return nil
		case l.offers(resources.capability):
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
