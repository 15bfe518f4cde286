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
	c := caller{server: p.Target.ServerPolicy, subject: p.call.Session.Subject()}
	for _, d := range c.server.ReplyRules(&c.subject, c.called(p.operations[p.origin()], p.effect)) {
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

// AddTxnToken adds the Txn-Token for the body that is about to be sent, if the server takes one.
func (p *Permit) AddTxnToken(ctx context.Context, header http.Header, body []byte) *Refusal {
	if !p.Target.TransactionTokens {
		return nil
	}
	var signed string
	call, err := txntoken.ReadCall(body)
	if err == nil {
		signed, err = p.checkpoint.cfg.Tokens.Sign(ctx, p.Target.Tenant, txntoken.Type, txntoken.Claims{
			RegisteredClaims: p.registered(txntoken.MaxLifetime), Actor: token.ActorOf(p.call.Session), Transaction: p.DecisionID,
			Method: call.Method, Tool: call.Tool, ArgumentsHash: call.ArgumentsHash, PolicyVersion: p.PolicyVersion,
			Trust: string(p.trust), Teams: p.Target.Tenant.TeamsOf(new(p.call.Session.Subject())), Obligations: p.Obligations(),
		})
	}
	if err != nil {
		p.checkpoint.cfg.Log.Error("cannot sign a transaction token", "decision_id", p.DecisionID, "error", err)
		p.DidNotRun(ctx)
		return &Refusal{Reason: StoreUnavailable, Message: "the gateway cannot sign for the call, so it was not sent. Try again.", DecisionID: p.DecisionID, PolicyVersion: p.PolicyVersion}
	}
	header.Set(txntoken.Header, signed)
	return nil
}

// statement is what holds for a caller's use of a tool, when it is listed.
type statement struct {
	jwt.RegisteredClaims
	Actor  txntoken.Actor `json:"act"`
	Tool   string         `json:"tool"`
	Digest string         `json:"digest"`
	// Allowed is set if some arguments could pass.
	Allowed        bool         `json:"allowed"`
	Effect         model.Effect `json:"effect"`
	RequiredTrust  model.Trust  `json:"required_trust"`
	EffectiveTrust model.Trust  `json:"effective_trust"`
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
	p, c := v.permit, &v.caller
	host, req := p.Target.Tenant, c.request(toolCall(tool))
	r := c.server.Preview(&req)
	s := statement{
		RegisteredClaims: p.registered(min(statementLife, time.Until(p.call.Session.End(host)))),
		Actor:            token.ActorOf(p.call.Session),
		Tool:             tool.Name,
		Digest:           tool.Digest,
		Allowed:          r.Outcome != policy.Deny,
		Effect:           r.Grants.Effect,
		RequiredTrust:    r.Grants.Required,
		EffectiveTrust:   r.Grants.Effective,
		Needs:            r.Gate.String(),
		PolicyVersion:    p.PolicyVersion,
	}
	called := p.Target.Called(&req, s.Effect)
	for _, rule := range policy.Selecting[*model.CompiledRule](host, &c.subject, called) {
		if !rule.LogOnly {
			s.Rules = append(s.Rules, "rule/"+rule.Name)
		}
	}
	for _, d := range policy.Selecting[*model.DataRule](host, &c.subject, called) {
		s.Rules = append(s.Rules, "data_policy/"+d.Name)
	}
	for _, l := range policy.Selecting[*model.RateLimit](host, &c.subject, called) {
		s.RateLimits = append(s.RateLimits, statedRate{l.Calls, int(l.Duration().Seconds()), l.Per})
	}
	return p.checkpoint.cfg.Tokens.Sign(ctx, host, statementType, s)
}
