package policy

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// uncompiled is an object of a type that a host has no case for.
type uncompiled struct{ *model.Team }

func TestEveryKindOfAHostIsCompiled(t *testing.T) {
	panics := func(change func()) (cause any) {
		defer func() { cause = recover() }()
		change()
		return nil
	}
	h := &HostPolicy{draft: new(radix.Draft)}
	for _, kind := range model.Kinds {
		if kind.IsGlobal() {
			continue
		}
		obj := kind.New()
		if cause := panics(func() { h.put(Entry{Object: obj}, nil); h.remove(obj) }); cause != nil {
			t.Errorf("%s: %v", kind.Name, cause)
		}
	}
	obj := uncompiled{new(model.Team)}
	if panics(func() { h.put(Entry{Object: obj}, nil) }) != noCase(obj) || panics(func() { h.remove(obj) }) != noCase(obj) {
		t.Error("an object with no case was passed over")
	}
}
