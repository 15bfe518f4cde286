package provider

import (
	"fmt"
	"maps"

	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

// as unwraps a known value. The framework has held the value to its schema, so
// a value of another type is a bug in this package.
func as[T any](v tftypes.Value) T {
	var out T
	if err := v.As(&out); err != nil {
		panic(fmt.Sprintf("provider: a %s is not a %T", v.Type(), out))
	}
	return out
}

// entries returns a copy of an object's attributes or of a map's entries. It
// is empty for null.
func entries(v tftypes.Value) map[string]tftypes.Value {
	return maps.Clone(as[map[string]tftypes.Value](v))
}

func attributeTypes(object tftypes.Value) map[string]tftypes.Type {
	return object.Type().(tftypes.Object).AttributeTypes
}

func null(t tftypes.Type) tftypes.Value { return tftypes.NewValue(t, nil) }

func unknown(t tftypes.Type) tftypes.Value { return tftypes.NewValue(t, tftypes.UnknownValue) }

// withoutSecrets returns block with its write-only attributes null, at any depth.
func withoutSecrets(block tftypes.Value) tftypes.Value {
	return withSecrets(block, null(block.Type()))
}

// withSecrets returns block with the write-only attributes of config, which is
// the only place where Terraform gives them.
func withSecrets(block, config tftypes.Value) tftypes.Value {
	// Transform fails only if the callback fails or changes a type.
	merged, _ := tftypes.Transform(block, func(at *tftypes.AttributePath, v tftypes.Value) (tftypes.Value, error) {
		if name, ok := at.LastStep().(tftypes.AttributeName); !ok || !isWriteOnly(string(name)) {
			return v, nil
		}
		if secret, _, err := tftypes.WalkAttributePath(config, at); err == nil {
			return secret.(tftypes.Value), nil
		}
		return null(v.Type()), nil
	})
	return merged
}

// masked returns v with a placeholder for every string in it, known or not. The
// placeholder is valid as a password and as a URL.
func masked(v tftypes.Value) tftypes.Value {
	v, _ = tftypes.Transform(v, func(_ *tftypes.AttributePath, v tftypes.Value) (tftypes.Value, error) {
		if v.Type().Is(tftypes.String) && !v.IsNull() {
			return tftypes.NewValue(tftypes.String, "https://masked-until-apply.invalid"), nil
		}
		return v, nil
	})
	return v
}
