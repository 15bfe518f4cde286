// Package classify reads the tools that a server lists, and infers the effect of each
// from its name and its annotations. It does no I/O.
package classify

import (
	"fmt"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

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
	FixedEffect model.Effect `json:"fixed_effect,omitzero"`
	Implies     string       `json:"implies,omitzero"`
}

// Tool is a [Definition] with its inferred effects worked out once, so that a
// decision allocates nothing. Make one with [NewTool].
type Tool struct {
	Definition
	keywords, cautious, annotated verdict
}

// verdict is an effect and the reason for it.
type verdict struct {
	effect model.Effect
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

// Inferred returns the tool's effect in a server's mode, before any override, and
// where that came from. In declared mode there is none.
func (t *Tool) Inferred(server *model.Server) (effect model.Effect, why string) {
	var v verdict
	switch {
	case server.Classification == model.Declared:
		v.why = "the server is in declared mode and no override states an effect"
	case server.Classification == model.Keywords:
		v = t.keywords
	case server.TrustAnnotations:
		v = t.annotated
	default:
		v = t.cautious
	}
	return v.effect, v.why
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
	case states(h.Destructive, true) && v.effect != model.Destructive:
		return verdict{model.Destructive, "the server states destructiveHint = true"}
	case states(h.ReadOnly, false) && v.effect == model.Read:
		return verdict{model.Write, "the server states readOnlyHint = false"}
	}
	return v
}

func (h Hints) lower(v verdict) verdict {
	switch {
	case states(h.ReadOnly, true):
		return verdict{model.Read, "the server states readOnlyHint = true, and its annotations are trusted"}
	case states(h.Destructive, false) && v.effect == model.Destructive:
		return verdict{model.Write, "the server states destructiveHint = false, and its annotations are trusted"}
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
	return verdict{model.Read, "the name contains no keyword"}
}
