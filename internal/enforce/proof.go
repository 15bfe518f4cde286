package enforce

import (
	"context"
	"crypto/rand"
	stdjson "encoding/json"
	"net/http"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// What the gateway signs about a call, for those who did not see it decided.

const (
	statementType = "mcpgate-tool+jwt"
	statementLife = 5 * time.Minute
)

func (p *Permit) registered(life time.Duration) jwt.RegisteredClaims {
	host, now := p.Target.Tenant, time.Now()
	return jwt.RegisteredClaims{
		Issuer: host.Origin, Subject: p.call.Session.Human, Audience: jwt.ClaimStrings{token.ResourceURL(host, p.Target.Name)},
		IssuedAt: jwt.NewNumericDate(now), ExpiresAt: jwt.NewNumericDate(now.Add(life)), ID: rand.Text(),
	}
}

// Obligations returns what data policies demand of the call.
func (p *Permit) Obligations() (all []txntoken.Obligation) {
	srv, req := &p.Target.ServerPolicy, p.steps[p.origin()].request(p.call.Session.Subject(), time.Now())
	for _, d := range srv.Tenant.DataRulesFor(&req.Subject, srv.Called(&req, p.effect), srv.Protocol == model.A2A) {
		o := txntoken.Obligation{
			Policy: d.Name, MaskFields: d.MaskFields, DropFields: d.DropFields, Rows: d.Rows, RowFilter: d.RowFilter, MaxRows: d.MaxRows,
			RedactPatterns: d.RedactPatterns, StripAttachments: d.StripAttachments, Arguments: map[string]stdjson.RawMessage{},
		}
		for path := range d.Forced {
			if value, ok := p.Forced[path]; ok {
				o.Arguments[path] = stdjson.RawMessage(value)
			}
		}
		if len(o.Arguments) > 0 || d.FiltersReplies() {
			all = append(all, o)
		}
	}
	return all
}

// Vouch adds the Txn-Token for the body that is about to be sent, if the server takes one.
func (p *Permit) Vouch(ctx context.Context, header http.Header, body []byte) *Refusal {
	if !p.Target.TransactionTokens {
		return nil
	}
	var signed string
	call, err := txntoken.ReadCall(body)
	if err == nil {
		signed, err = p.checkpoint.Tokens.Sign(ctx, p.Target.Tenant, txntoken.Type, txntoken.Claims{
			RegisteredClaims: p.registered(txntoken.MaxLifetime), Actor: token.ActorOf(p.call.Session), Transaction: p.DecisionID,
			Method: call.Method, Tool: call.Tool, ArgumentsHash: call.ArgumentsHash, PolicyVersion: p.PolicyVersion,
			Trust: string(p.trust), Teams: p.Target.Tenant.TeamsOf(new(p.call.Session.Subject())), Obligations: p.Obligations(),
		})
	}
	if err != nil {
		p.checkpoint.Log.Error("cannot sign a transaction token", "decision_id", p.DecisionID, "error", err)
		p.DidNotRun(ctx)
		return &Refusal{Reason: StoreUnavailable, Message: "the gateway cannot sign for the call, so it was not sent. Try again.", DecisionID: p.DecisionID, PolicyVersion: p.PolicyVersion}
	}
	header.Set(txntoken.Header, signed)
	return nil
}

// statement is what holds for a caller's use of a tool, when it is listed.
type statement struct {
	jwt.RegisteredClaims
	Actor          txntoken.Actor `json:"act"`
	Tool           string         `json:"tool"`
	Digest         string         `json:"digest"`
	Allowed        bool           `json:"allowed"`
	Effect         model.Effect   `json:"effect"`
	RequiredTrust  model.Trust    `json:"required_trust"`
	EffectiveTrust model.Trust    `json:"effective_trust"`
	// Needs is "approval" or "elevation".
	Needs string `json:"needs,omitempty"`
	// Rules names the controls that a call also meets.
	Rules         []string     `json:"rules,omitempty"`
	RateLimits    []statedRate `json:"rate_limits,omitempty"`
	PolicyVersion string       `json:"policy_version"`
}

type statedRate struct {
	Calls   int      `json:"calls"`
	Seconds int      `json:"window_seconds"`
	Per     []string `json:"per"`
}

// Statement signs the limits of a tool for the caller. It grants nothing.
func (v View) Statement(ctx context.Context, tool *classify.Tool) (string, error) {
	v.req.Method, v.req.Tool = mcp.MethodCallTool, tool
	p, host, d := v.permit, v.permit.Target.Tenant, v.server.Decide(&v.req)
	called := p.Target.Called(&v.req, d.Effect)
	s := statement{
		RegisteredClaims: p.registered(min(statementLife, time.Until(p.call.Session.End(host)))), Actor: token.ActorOf(p.call.Session),
		Tool: tool.Name, Digest: tool.Digest, Allowed: d.Allowed, Effect: d.Effect, RequiredTrust: d.Required, EffectiveTrust: d.Effective,
		Needs: d.Gate.String(), PolicyVersion: p.PolicyVersion,
	}
	for _, r := range policy.Selecting[*model.CompiledRule](host, &v.req.Subject, called) {
		if !r.LogOnly {
			s.Rules = append(s.Rules, "rule/"+r.Name)
		}
	}
	for _, r := range host.DataRulesFor(&v.req.Subject, called, false) {
		s.Rules = append(s.Rules, "data_policy/"+r.Name)
	}
	for _, l := range policy.Selecting[*model.RateLimit](host, &v.req.Subject, called) {
		s.RateLimits = append(s.RateLimits, statedRate{l.Calls, int(l.Duration().Seconds()), l.Per})
	}
	return p.checkpoint.Tokens.Sign(ctx, host, statementType, s)
}
