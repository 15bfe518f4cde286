package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// target finds the server that a request's path names.
func (a *API) target(r *http.Request) (upstream.Target, *policy.Snapshot, error) {
	ref, snapshot := refIn(r, policy.KindServer), a.Registry.Snapshot()
	srv, ok := snapshot.Host(ref.Host()).Server(ref.Server())
	if !ok {
		return upstream.Target{}, nil, notFound(ref)
	}
	return upstream.Target{ServerPolicy: srv}, snapshot, nil
}

// serverOf finds the server that an object is, or belongs to.
func (a *API) serverOf(obj policy.Object) (upstream.Target, bool) {
	srv, ok := a.Registry.Snapshot().Host(obj.Ref().Host()).Server(obj.Ref().Server())
	return upstream.Target{ServerPolicy: srv}, ok
}

func toolsUnknown(to upstream.Target, err error) policy.Problems {
	if err == nil {
		return nil
	}
	field := "url"
	if to.Command != "" {
		field = "command"
	}
	return policy.Problems{{Code: policy.WarnToolsUnknown, Field: field, Message: fmt.Sprintf(
		"the tools of server %q could not be listed, because %s. The daemon asks again when an agent uses the server.", to.Name, err)}}
}

// providerUnreachable points at the attribute that says where a provider is.
func providerUnreachable(p *policy.IdentityProvider, err error) policy.Problems {
	field, fault, remedy := "issuer", "its configuration cannot be read", "the issuer"
	switch {
	case p.MetadataURL != "":
		field, fault, remedy = "metadata_url", "its metadata cannot be read", "the URL"
	case p.Type == policy.SAML:
		field, fault, remedy = "metadata_xml", "its metadata cannot be used", "that it is the provider's whole metadata"
	case p.Type == policy.EmailCode:
		field, fault, remedy = "smtp_url", "its mail server cannot be used", "the URL and the login"
	case p.Type == policy.Microsoft:
		field, remedy = "tenant_id", "the tenant's ID, and that the daemon can reach "+p.Location()
	case p.Type == policy.Google:
		field, remedy = "type", "that the daemon can reach "+p.Location()
	}
	return policy.Problems{{Code: policy.WarnUnreachable, Field: field, Message: fmt.Sprintf(
		"no one can sign in at %q while %s: %.200q. Check %s.", p.Name, fault, err, remedy)}}
}

// discover fills the catalogue of a server that has just been written. A
// server, or an identity provider, that does not answer is a warning.
func (a *API) discover(ctx context.Context, obj policy.Object) policy.Problems {
	if provider, ok := obj.(*policy.IdentityProvider); ok && !provider.Disabled {
		if err := a.SignIn.CheckProvider(ctx, provider); err != nil {
			return providerUnreachable(provider, err)
		}
	}
	if issuer, ok := obj.(*policy.TrustedIssuer); ok && !issuer.Disabled && issuer.JWKS == "" && (issuer.JWKSURL != "" || !issuer.IsSPIFFE()) {
		if _, err := a.Federation.Fetch(ctx, issuer); err != nil {
			return policy.Problems{{Code: policy.WarnUnreachable, Field: "issuer", Message: fmt.Sprintf("no token of %q is accepted while its keys cannot be read: %v.", issuer.Name, err)}}
		}
	}
	to, ok := a.serverOf(obj)
	if !ok || obj.Ref().Kind != policy.KindServer || to.Disabled {
		return nil
	}
	return toolsUnknown(to, a.Catalog.Refresh(ctx, to))
}

// lint returns the warnings about an object. Before it calls a tool unknown,
// it asks the server again.
func (a *API) lint(ctx context.Context, obj policy.Object) policy.Problems {
	to, ok := a.serverOf(obj)
	if server, isServer := obj.(*policy.Server); !ok || isServer && server.URL != to.URL {
		snapshot := a.Registry.Snapshot()
		return append(snapshot.Lint(obj, nil, time.Now()), snapshot.LintSelection(obj, a.KnownTools)...)
	}
	run := func() policy.Problems {
		return a.Registry.Snapshot().Lint(obj, a.Catalog.Tools(to), time.Now())
	}
	warnings := run()
	if !to.Disabled && slices.ContainsFunc(warnings, func(p policy.Problem) bool { return p.Code == policy.WarnNoSuchTool }) && a.Catalog.Settle(ctx, to) == nil {
		return run()
	}
	return warnings
}

func (a *API) check(w http.ResponseWriter, r *http.Request) error {
	var req adminapi.CheckRequest
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	obj, err := readObject(req.Kind, req.Object)
	if err != nil {
		return err
	}
	if !caller(r).CanRead(obj) {
		return forbidden(caller(r), "read "+obj.Ref().String())
	}
	if server, ok := obj.(*policy.Server); ok && server.PinnedTools != nil {
		// Drift from the pins must show in this very plan.
		if to, declared := a.serverOf(obj); declared && to.URL == server.URL && !to.Disabled {
			_ = a.Catalog.Refresh(r.Context(), to) // then the last known tools serve
		}
	}
	return writeJSON(w, http.StatusOK, adminapi.CheckResult{Warnings: a.lint(r.Context(), obj)})
}

func (a *API) tools(w http.ResponseWriter, r *http.Request) error {
	query, err := readQuery(r, "refresh")
	if err != nil {
		return err
	}
	to, _, err := a.target(r)
	if err != nil {
		return err
	}
	var answer adminapi.Tools
	if query.Get("refresh") == "true" && !to.Disabled {
		answer.Warnings = toolsUnknown(to, a.Catalog.Refresh(r.Context(), to))
	}
	tools := a.Catalog.Tools(to)
	answer.Known = tools != nil
	for _, tool := range tools {
		class := to.Classify(tool)
		if class.TrustOverridden {
			class.Why += "; an override states the trust"
		}
		answer.Tools = append(answer.Tools, adminapi.Tool{
			Name: tool.Name, Description: tool.Description, Digest: tool.Digest,
			Effect: class.Effect, Trust: class.Trust, Why: class.Why, Disabled: class.Disabled,
		})
	}
	return writeJSON(w, http.StatusOK, answer)
}

func (a *API) decide(w http.ResponseWriter, r *http.Request) error {
	var req adminapi.DecisionRequest
	if err := readJSON(w, r, &req); err != nil {
		return err
	}
	req.Trust, req.Method = cmp.Or(req.Trust, policy.High), cmp.Or(req.Method, policy.MethodCallTool)
	if err := unlessEmpty(req.Validate()); err != nil {
		return err
	}
	to, snapshot, err := a.target(r)
	if err != nil {
		return err
	}
	call := policy.Request{
		Subject: policy.Subject{Human: policy.FoldEmail(req.Human), Agent: req.Agent, Groups: req.Groups, Trust: req.Trust},
		Method:  req.Method, Item: req.Item, Now: time.Now(),
	}
	var warnings policy.Problems
	if req.Tool != "" && !to.Disabled {
		call.Tool, err = a.Catalog.Find(r.Context(), to, req.Tool)
		warnings = toolsUnknown(to, err)
	}
	d, e := to.Decide(&call), review.Explain(to.ServerPolicy, &call, cmp.Or(req.Tool, req.Item, req.Method), []byte(req.Arguments))
	return writeJSON(w, http.StatusOK, adminapi.Decision{
		Allowed: e.Allowed, Reason: e.Reason, Message: e.Message, Rules: e.Rules,
		Grant: d.Grant, Effect: d.Effect, RequiredTrust: d.Required, EffectiveTrust: d.Effective,
		PolicyVersion: snapshot.Version(), Warnings: warnings,
	})
}
