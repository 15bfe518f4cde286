package policy

import (
	"strings"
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
	if len(h.controls) > 0 {
		t.Errorf("%v outlasted its removal", h.controls)
	}
	obj := uncompiled{new(model.Team)}
	if cause, _ := panics(func() { h.put(Entry{Object: obj}, nil) }).(string); !strings.Contains(cause, "must be a model.Control") {
		t.Error("an object with no case was passed over")
	}
}
