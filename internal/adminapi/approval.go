package adminapi

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Approval is a request to approve one call, or to elevate a session for one tool.
type Approval struct {
	ID string `json:"id"`
	// Kind is "approval" or "elevation".
	Kind string `json:"kind"`
	// Status is "pending", "approved", "denied" or "expired".
	Status     string         `json:"status"`
	URL        string         `json:"url"`
	Host       string         `json:"host"`
	Server     string         `json:"server"`
	Session    string         `json:"session"`
	Human      string         `json:"human"`
	Agent      string         `json:"agent"`
	Tool       string         `json:"tool"`
	Effect     model.Effect   `json:"effect"`
	Arguments  jsontext.Value `json:"arguments"`
	Because    []string       `json:"because"`
	ApprovedBy []string       `json:"approved_by"`
	DeniedBy   string         `json:"denied_by,omitzero"`
	CreatedAt  time.Time      `json:"created_at"`
	ExpiresAt  time.Time      `json:"expires_at"`
	UsedAt     time.Time      `json:"used_at,omitzero"`
}

// Calls counts a session's calls that read or change something.
type Calls struct {
	Total  int64 `json:"total"`
	Read   int64 `json:"read"`
	Write  int64 `json:"write"`
	Denied int64 `json:"denied"`
}
