package policy

import (
	"fmt"
	"strings"
)

// Mode is how a server's tools get their effect.
type Mode string

// The classification modes.
const (
	Cautious Mode = "cautious"
	Keywords Mode = "keywords"
	Declared Mode = "declared"
)

// Modes lists the classification modes.
var Modes = []Mode{Cautious, Keywords, Declared}

// Hints are the annotations that a server states explicitly; nil is unstated.
type Hints struct {
	ReadOnly    *bool `json:"read_only,omitzero"`
	Destructive *bool `json:"destructive,omitzero"`
}

// Definition is what policy reads of a tool that a server lists.
type Definition struct {
	Name        string `json:"name"`
	Description string `json:"description,omitzero"`
	Digest      string `json:"digest"`
	Hints       Hints  `json:"hints,omitzero"`
	// Text is the canonical JSON that Digest is the hash of.
	Text string `json:"text,omitzero"`
	// FixedEffect and Implies are set only where a protocol defines the tool. A call to
	// it is also one to the tool that it implies, and must be allowed as both.
	FixedEffect Effect `json:"fixed_effect,omitzero"`
	Implies     string `json:"implies,omitzero"`
}

// Tool is a [Definition] with its inferred effects worked out once, so that a
// decision allocates nothing. Make one with [NewTool].
type Tool struct {
	Definition
	keywords, cautious, annotated verdict
}

// verdict is an effect and the reason for it.
type verdict struct {
	effect Effect
	why    string
}

// NewTool classifies a definition under every mode.
func NewTool(def Definition) *Tool {
	if def.FixedEffect != "" {
		fixed := verdict{def.FixedEffect, "the protocol says what the method does"}
		return &Tool{def, fixed, fixed, fixed}
	}
	byName := classifyName(def.Name)
	return &Tool{
		Definition: def,
		keywords:   classifyKeywords(def.Name),
		cautious:   def.Hints.raise(byName),
		annotated:  def.Hints.raise(def.Hints.lower(byName)),
	}
}

// Riskier reports whether t is inferred to be more dangerous than other.
func (t *Tool) Riskier(other *Tool) bool {
	if t.cautious.effect != other.cautious.effect {
		return t.cautious.effect.Danger() > other.cautious.effect.Danger()
	}
	return t.annotated.effect.Danger() > other.annotated.effect.Danger()
}

func states(hint *bool, value bool) bool { return hint != nil && *hint == value }

func (h Hints) raise(v verdict) verdict {
	switch {
	case states(h.Destructive, true) && v.effect != Destructive:
		return verdict{Destructive, "the server states destructiveHint = true"}
	case states(h.ReadOnly, false) && v.effect == Read:
		return verdict{Write, "the server states readOnlyHint = false"}
	}
	return v
}

func (h Hints) lower(v verdict) verdict {
	switch {
	case states(h.ReadOnly, true):
		return verdict{Read, "the server states readOnlyHint = true, and its annotations are trusted"}
	case states(h.Destructive, false) && v.effect == Destructive:
		return verdict{Write, "the server states destructiveHint = false, and its annotations are trusted"}
	}
	return v
}

func classifyKeywords(name string) verdict {
	name = strings.ToLower(name)
	for _, tier := range keywordTiers {
		for _, keyword := range tier.keywords {
			if strings.Contains(name, keyword) {
				return verdict{tier.effect, fmt.Sprintf("the name contains %q", keyword)}
			}
		}
	}
	return verdict{Read, "the name contains no keyword"}
}

// Class is a tool's effect and required trust on one server. Effect and Trust
// are empty for a tool that is unclassified.
type Class struct {
	Effect   Effect
	Trust    Trust
	Disabled bool
	// NeedsApproval is set where an override asks for it.
	NeedsApproval bool
	// Why says where the effect came from.
	Why string
	// TrustOverridden is set where Trust does not follow from Effect.
	TrustOverridden bool
}

// Classify applies the server's mode and its override, if any, to a tool.
func (s *ServerPolicy) Classify(tool *Tool) Class {
	var v verdict
	switch {
	case s.Classification == Declared:
		v.why = "the server is in declared mode and no override states an effect"
	case s.Classification == Keywords:
		v = tool.keywords
	case s.TrustAnnotations:
		v = tool.annotated
	default:
		v = tool.cautious
	}
	var override ToolOverride
	if o := s.overrides.get(tool.Name); o != nil {
		override = *o
	}
	if override.Effect != "" {
		v = verdict{override.Effect, "an override states the effect"}
	}
	class := Class{Effect: v.effect, Why: v.why, Disabled: override.Disabled, NeedsApproval: override.RequireApproval}
	if v.effect != "" {
		class.Trust = v.effect.DefaultTrust()
		if override.Trust != "" {
			class.Trust, class.TrustOverridden = override.Trust, true
		}
	}
	return class
}
