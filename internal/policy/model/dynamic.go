package model

import "cmp"

// DynamicMCP says whether people may bring their own server URL to a host.
// A nil list sets no limit, and an empty one admits nothing.
type DynamicMCP struct {
	Host           string   `json:"host"`
	Enabled        bool     `json:"enabled"`
	MaxTrust       Trust    `json:"max_trust,omitzero"`
	Teams          []string `json:"teams,omitzero"`
	AllowedDomains []string `json:"allowed_domains,omitzero"`
}

// KindDynamicMCP describes [DynamicMCP].
var KindDynamicMCP = newKind(Kind{Name: "dynamic_mcp", Segment: "dynamic-mcp", Parent: KindHost},
	field("host", PartOfID, func(d *DynamicMCP) *string { return &d.Host }),
	restriction("enabled", turnedOn, func(d *DynamicMCP) *bool { return &d.Enabled }),
	restriction("max_trust", trustRaised(Low), func(d *DynamicMCP) *Trust { return &d.MaxTrust }),
	restriction("teams", listWidened, func(d *DynamicMCP) *[]string { return &d.Teams }),
	restriction("allowed_domains", listWidened, func(d *DynamicMCP) *[]string { return &d.AllowedDomains }),
)

// Ref implements [Object].
func (d *DynamicMCP) Ref() Ref { return KindDynamicMCP.Ref(d.Host) }

// SetDefaults implements [Defaulter].
func (d *DynamicMCP) SetDefaults() { d.MaxTrust = cmp.Or(d.MaxTrust, Low) }

// KeepsSessions implements [SessionSource].
func (d *DynamicMCP) KeepsSessions(old Object) bool { return d.Enabled == old.(*DynamicMCP).Enabled }

// Validate implements [Object].
func (d *DynamicMCP) Validate() (ps Problems) {
	ps.Check("host", CheckName(d.Host))
	ps.Check("max_trust", optional(d.MaxTrust, CheckTrust))
	CheckEach(&ps, "teams", d.Teams, MaxListEntries, CheckName)
	CheckEach(&ps, "allowed_domains", d.AllowedDomains, MaxListEntries, checkDomain)
	return ps
}
