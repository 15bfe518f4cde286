package adminapi

import (
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Caller is who a credential belongs to.
type Caller struct {
	// Name is the actor in the audit log.
	Name  string     `json:"name"`
	Roles []HeldRole `json:"roles"`
}

// HeldRole is a role, where it holds, and the binding that gives it.
type HeldRole struct {
	Role    model.Role `json:"role"`
	Binding string     `json:"binding,omitzero"`
	Host    string     `json:"host,omitzero"`
	Server  string     `json:"server,omitzero"`
	Team    string     `json:"team,omitzero"`
}

// IssuedKey is an API key's new secret. It is shown this once.
type IssuedKey struct {
	Secret model.Secret `json:"secret"`
}

// Restored describes the backup that is now in force.
type Restored struct {
	CreatedAt     time.Time `json:"created_at"`
	Records       int       `json:"records"`
	PolicyVersion string    `json:"policy_version"`
}

// Reencrypted counts the records that were under an old secret key.
type Reencrypted struct {
	Records int `json:"records"`
}

// FederateRequest offers the JWT of a trusted issuer for admins.
type FederateRequest struct {
	Token model.Secret `json:"token"`
}

// Credential answers a [FederateRequest]. It is used as an admin token is.
type Credential struct {
	Token     model.Secret `json:"token"`
	ExpiresAt time.Time    `json:"expires_at"`
}
