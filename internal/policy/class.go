package policy

import (
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Class is a tool's effect and required trust on one server. Effect and Trust
// are empty for a tool that is unclassified.
type Class struct {
	Effect   model.Effect
	Trust    model.Trust
	Disabled bool
	// NeedsApproval is set where an override asks for it.
	NeedsApproval bool
	// Why says where the effect came from.
	Why string
	// TrustOverridden is set where Trust does not follow from Effect.
	TrustOverridden bool
}

// Classify applies the server's mode and its override, if any, to a tool.
func (s *ServerPolicy) Classify(tool *classify.Tool) Class {
	effect, why := tool.Inferred(s.Server)
	var override model.ToolOverride
	if o := s.overrides.get(tool.Name); o != nil {
		override = *o
	}
	if override.Effect != "" {
		effect, why = override.Effect, "an override states the effect"
	}
	class := Class{Effect: effect, Why: why, Disabled: override.Disabled, NeedsApproval: override.RequireApproval}
	if effect != "" {
		class.Trust = effect.DefaultTrust()
		if override.Trust != "" {
			class.Trust, class.TrustOverridden = override.Trust, true
		}
	}
	return class
}
