package provider

import (
	"cmp"
	"reflect"
	"slices"
	"strings"

	"github.com/hashicorp/terraform-plugin-go/tftypes"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// change is a write that is planned and not yet made. The objects hold no
// secrets, and attributes that are unknown are left out.
type change struct {
	ref model.Ref
	// before is nil if the object is to be created, and after if it is to be deleted.
	before, after model.Object
	// unknown lists the attributes that bear on access and are known only after apply.
	unknown []string
}

// unknownAttributes lists what a planned value leaves open about access.
func (d *definition) unknownAttributes(planned tftypes.Value) (names []string) {
	if deciding(d.kind.New()) == nil {
		return nil
	}
	serverRules := []string{"classification", "session_mode", "trust_annotations", "pinned_tools", "extra_methods", "disabled",
		"protocol", "actions", "transaction_tokens", "sign_tools", "ca_certificates", "spiffe_id"}
	for name, value := range entries(planned) {
		bears := name != "id" && name != "description"
		if d.kind == model.KindHost || d.kind == model.KindServer {
			bears = slices.Contains(d.identity(), name) || d.kind == model.KindServer && slices.Contains(serverRules, name)
		}
		if bears && !value.IsFullyKnown() {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// deciding returns the part of an object that previews read, or nil if they
// read none. A preview dials nothing, so any URL can stand in for an unknown one.
func deciding(obj model.Object) model.Object {
	switch o := obj.(type) {
	case *model.Host:
		return &model.Host{Name: o.Name, URL: cmp.Or(o.URL, "https://unknown.invalid"), RequireBoundTokens: o.RequireBoundTokens}
	case *model.Server:
		url := o.URL
		if url == "" && o.Command == "" {
			url = "https://unknown.invalid/mcp"
		}
		return &model.Server{
			Host: o.Host, Name: o.Name, URL: url, Command: o.Command, Classification: o.Classification, SessionMode: o.SessionMode,
			TrustAnnotations: o.TrustAnnotations, PinnedTools: o.PinnedTools, ExtraMethods: o.ExtraMethods, Disabled: o.Disabled,
			Protocol: o.Protocol, Actions: o.Actions, TransactionTokens: o.TransactionTokens, SignTools: o.SignTools, CACertificates: o.CACertificates, SPIFFEID: o.SPIFFEID,
		}
	case *model.Grant, *model.ToolOverride, *model.Team, *model.Invariant, *model.Agent, *model.TrustedIssuer:
		return obj
	}
	return nil
}

// bearsOnAccess reports whether the change can alter a decision.
func (c change) bearsOnAccess() bool {
	switch c.ref.Kind {
	case model.KindHost:
		return c.before == nil || c.after == nil
	case model.KindTrustedIssuer:
		return false
	case model.KindAgent:
		return access.AliasOf(c.before) != access.AliasOf(c.after) || slices.Contains(c.unknown, "spiffe_id")
	}
	return c.unknown != nil || !reflect.DeepEqual(deciding(c.before), deciding(c.after))
}

// scope is the server whose access the change can alter or, if that is any, the host.
func (c change) scope() model.Ref {
	if server := c.ref.Server(); server != "" {
		return model.KindServer.Ref(c.ref.Host(), server)
	}
	return model.KindHost.Ref(c.ref.Host())
}

// reaches reports whether the change can alter access within a scope.
func (c change) reaches(scope model.Ref) bool {
	return c.ref.Host() == scope.Host() && (scope.Server() == "" || c.ref.Server() == "" || c.ref.Server() == scope.Server()) && c.bearsOnAccess()
}

// referredTo reports whether other resources usually refer to the object, and
// so cannot be planned until it has been.
func (c change) referredTo() bool {
	return c.ref.Kind != model.KindGrant && c.ref.Kind != model.KindInvariant
}

func denies(obj model.Object) bool {
	g, ok := obj.(*model.Grant)
	return ok && g.Denies()
}

// selfContained reports whether the change is to a grant, and lifts no deny.
// Grants never pool, so it cannot make another grant allow more.
func (c change) selfContained() bool { return c.ref.Kind == model.KindGrant && !denies(c.before) }

// mayRestrict reports whether the change's unknown values could stop a call that
// some other grant allows.
func (c change) mayRestrict() bool {
	if c.ref.Kind == model.KindGrant {
		isDeny := func(attribute string) bool { return strings.HasPrefix(attribute, "deny_") }
		return c.unknown != nil && (denies(c.after) || slices.ContainsFunc(c.unknown, isDeny))
	}
	return c.unknown != nil && c.ref.Kind != model.KindInvariant
}

// apart reports whether two changes are to grants that no one subject can match.
func (c change) apart(other change) bool {
	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	for _, mine := range []model.Object{c.before, c.after} {
		for _, theirs := range []model.Object{other.before, other.after} {
			if mine == nil || theirs == nil {
				continue
			}
			a, isGrant := mine.(*model.Grant)
			b, alsoGrant := theirs.(*model.Grant)
			if !isGrant || !alsoGrant || !differ(model.FoldEmail(a.Human), model.FoldEmail(b.Human)) && !differ(a.Agent, b.Agent) {
				return false
			}
		}
	}
	return true
}

// opsOf returns the writes that stand for changes in a preview. An object with
// unknown values cannot be sent. Such a grant or invariant is taken as gone, so
// that its old value is not blamed, and any other stays as it is.
func opsOf(changes []change) (ops []model.Op) {
	for _, c := range changes {
		switch {
		case c.unknown == nil:
			obj := deciding(c.after)
			if was, ok := c.before.(*model.Host); ok && obj != nil {
				obj.(*model.Host).RequireGuard = was.RequireGuard // or it would seem to be turned off
			}
			ops = append(ops, model.Op{Ref: c.ref, Object: obj})
		case c.before != nil && (c.ref.Kind == model.KindGrant || c.ref.Kind == model.KindInvariant):
			ops = append(ops, model.Op{Ref: c.ref})
		}
	}
	return ops
}
