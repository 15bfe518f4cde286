package model

import (
	"cmp"
	"errors"
	"slices"
)

// Requester says what part the session's own human has in an approval.
type Requester string

// The parts.
const (
	RequesterRequired Requester = "required"
	RequesterAllowed  Requester = "allowed"
	RequesterExcluded Requester = "excluded"
)

// Requesters lists the parts.
var Requesters = []Requester{RequesterRequired, RequesterAllowed, RequesterExcluded}

// WebhookFormats lists the forms of an announcement.
var WebhookFormats = []string{"json", "slack"}

// ApprovalPolicy says who approves the calls that need approval. Where several
// apply to a call, all must be satisfied.
type ApprovalPolicy struct {
	Host    string   `json:"host"`
	Name    string   `json:"name"`
	Servers []string `json:"servers,omitzero"`
	Tools   []string `json:"tools,omitzero"`
	Effects []Effect `json:"effects,omitzero"`
	// NamedOnly has it apply only where a rule names it.
	NamedOnly bool `json:"named_only,omitzero"`

	// Teams are those whose people may approve.
	Teams []string `json:"teams,omitzero"`
	// Requester, if left out, is required where there are no Teams, and else excluded.
	Requester Requester `json:"requester,omitzero"`
	// Approvals is how many different people must approve, the requester included.
	Approvals int `json:"approvals,omitzero"`
	// StepUp has each of them prove who they are no longer than StepUpMaxAge before.
	StepUp       bool   `json:"step_up,omitzero"`
	StepUpMaxAge string `json:"step_up_max_age,omitzero"`
	// ExpiresAfter is how long a request waits, and how long an approval then waits to be used.
	ExpiresAfter      string `json:"expires_after,omitzero"`
	ElevationDuration string `json:"elevation_duration,omitzero"`

	WebhookFormat string `json:"webhook_format,omitzero"`
	// WebhookURL and WebhookSecret are write-only.
	WebhookURL           Secret `json:"webhook_url,omitzero"`
	WebhookURLVersion    *int64 `json:"webhook_url_version,omitzero"`
	HasWebhookURL        bool   `json:"has_webhook_url,omitzero"`
	WebhookSecret        Secret `json:"webhook_secret,omitzero"`
	WebhookSecretVersion *int64 `json:"webhook_secret_version,omitzero"`
	HasWebhookSecret     bool   `json:"has_webhook_secret,omitzero"`
}

// KindApprovalPolicy describes [ApprovalPolicy].
var KindApprovalPolicy = newKind(Kind{Name: "approval_policy", Segment: "approval-policies", Parent: KindHost, Param: "approval_policy"},
	field("host", PartOfID, func(a *ApprovalPolicy) *string { return &a.Host }),
	field("name", PartOfID, func(a *ApprovalPolicy) *string { return &a.Name }),
	field("servers", MayWiden, func(a *ApprovalPolicy) *[]string { return &a.Servers }),
	field("tools", MayWiden, func(a *ApprovalPolicy) *[]string { return &a.Tools }),
	field("effects", MayWiden, func(a *ApprovalPolicy) *[]Effect { return &a.Effects }),
	field("named_only", MayWiden, func(a *ApprovalPolicy) *bool { return &a.NamedOnly }),
	field("teams", MayWiden, func(a *ApprovalPolicy) *[]string { return &a.Teams }),
	field("requester", MayWiden, func(a *ApprovalPolicy) *Requester { return &a.Requester }),
	field("approvals", MayWiden, func(a *ApprovalPolicy) *int { return &a.Approvals }),
	field("step_up", MayWiden, func(a *ApprovalPolicy) *bool { return &a.StepUp }),
	field("step_up_max_age", MayWiden, func(a *ApprovalPolicy) *string { return &a.StepUpMaxAge }),
	field("expires_after", MayWiden, func(a *ApprovalPolicy) *string { return &a.ExpiresAfter }),
	field("elevation_duration", MayWiden, func(a *ApprovalPolicy) *string { return &a.ElevationDuration }),
	field("webhook_format", Neutral, func(a *ApprovalPolicy) *string { return &a.WebhookFormat }),
	field("webhook_url", Neutral, func(a *ApprovalPolicy) *Secret { return &a.WebhookURL }),
	field("webhook_url_version", Neutral, func(a *ApprovalPolicy) **int64 { return &a.WebhookURLVersion }),
	derived("has_webhook_url", "webhook_url", Neutral, func(a *ApprovalPolicy) *bool { return &a.HasWebhookURL }),
	field("webhook_secret", Neutral, func(a *ApprovalPolicy) *Secret { return &a.WebhookSecret }),
	field("webhook_secret_version", Neutral, func(a *ApprovalPolicy) **int64 { return &a.WebhookSecretVersion }),
	derived("has_webhook_secret", "webhook_secret", Neutral, func(a *ApprovalPolicy) *bool { return &a.HasWebhookSecret }),
)

// DefaultApproval applies where no declared policy does: the session's own human approves.
var DefaultApproval = func() *ApprovalPolicy {
	a := new(ApprovalPolicy)
	a.SetDefaults()
	return a
}()

// Ref implements [Object].
func (a *ApprovalPolicy) Ref() Ref { return KindApprovalPolicy.Ref(a.Host, a.Name) }

// SetDefaults implements [Defaulter].
func (a *ApprovalPolicy) SetDefaults() {
	a.Approvals, a.WebhookFormat = cmp.Or(a.Approvals, 1), cmp.Or(a.WebhookFormat, "json")
	a.StepUpMaxAge, a.ExpiresAfter, a.ElevationDuration = cmp.Or(a.StepUpMaxAge, "5m"), cmp.Or(a.ExpiresAfter, "5m"), cmp.Or(a.ElevationDuration, "5m")
	a.HasWebhookURL, a.HasWebhookSecret = a.WebhookURL != "", a.WebhookSecret != ""
}

// Redacted implements [SecretHolder].
func (a *ApprovalPolicy) Redacted() Object {
	public := *a
	public.WebhookURL, public.WebhookSecret = "", ""
	return &public
}

// KeepSecrets implements [SecretKeeper].
func (a *ApprovalPolicy) KeepSecrets(old Object) (ps Problems) {
	was, _ := old.(*ApprovalPolicy)
	was = cmp.Or(was, DefaultApproval)
	ps.Check("webhook_url", keepSecret(&a.WebhookURL, was.WebhookURL, true))
	ps.Check("webhook_secret", keepSecret(&a.WebhookSecret, was.WebhookSecret, a.WebhookURL == was.WebhookURL))
	return ps
}

// Selector implements [Control].
func (a *ApprovalPolicy) Selector() Selector {
	return Selector{Servers: a.Servers, Tools: a.Tools, Effects: a.Effects}
}

// NamesTeam implements [Control].
func (a *ApprovalPolicy) NamesTeam(team string) bool { return slices.Contains(a.Teams, team) }

// ReadsEffects implements [Control].
func (a *ApprovalPolicy) ReadsEffects() bool { return a.Effects != nil }

// Validate implements [Object].
func (a *ApprovalPolicy) Validate() (ps Problems) {
	ps.checkNamed(a.Host, a.Name)
	ps.checkScope(a.Servers, a.Tools, a.Effects)
	if a.NamedOnly && (a.Servers != nil || a.Tools != nil || a.Effects != nil) {
		ps.Check("named_only", errors.New("it then applies wherever a rule names it: remove servers, tools and effects"))
	}
	checkSelector(&ps, "teams", a.Teams, CheckName)
	ps.Check("requester", optional(a.Requester, OneOf(Requesters)))
	switch {
	case a.Approvals < 0 || a.Approvals > 10:
		ps.Check("approvals", errors.New("use a number from 1 to 10"))
	case a.Teams == nil && (a.Approvals > 1 || a.Requester == RequesterExcluded):
		ps.Check("teams", errors.New("the session's human alone cannot satisfy this: name the teams that may approve"), "approvals", "requester")
	}
	ps.Check("step_up_max_age", optional(a.StepUpMaxAge, DurationWithin("1s", "1h")))
	ps.Check("expires_after", optional(a.ExpiresAfter, DurationWithin("1s", "1d")))
	ps.Check("elevation_duration", optional(a.ElevationDuration, DurationWithin("1s", "5m")))
	ps.Check("webhook_format", optional(a.WebhookFormat, OneOf(WebhookFormats)))
	if a.WebhookURL != "" && a.WebhookURL != KeepSecret {
		ps.Check("webhook_url", CheckSecureURL(string(a.WebhookURL)))
	}
	ps.Check("webhook_secret", checkSecret(a.WebhookSecret))
	if a.WebhookURL != "" && a.WebhookSecret == "" && a.WebhookFormat != "slack" {
		ps.Check("webhook_secret", errors.New("the receiver could not tell the gateway from anyone else: set a secret to sign with"), "webhook_format")
	}
	return ps
}

// Part is the requester's part, with its default.
func (a *ApprovalPolicy) Part() Requester {
	if a.Teams == nil {
		return RequesterRequired
	}
	return cmp.Or(a.Requester, RequesterExcluded)
}
