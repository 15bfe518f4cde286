// Package provider is the Terraform provider for mcpgate.
//
// Every resource is the one generic implementation in resource.go, applied to
// a [model.Kind]. To add a resource, copy resource_team.go, and give it an
// example and an import example.
// No conversion code is needed, because of these conventions:
//
//   - An attribute has the name of its type's JSON field. A write-only one adds
//     "_wo": the fields "key" and "key_version" are key_wo and key_wo_version.
//   - A slice is a set, a map is a map, and a struct is a nested attribute. Nil
//     is null, which differs from empty.
//   - An integer is a NumberAttribute: an Int64Attribute blames the provider for 1.5.
//   - Validation is the type's Validate method.
//   - An attribute that the type's SetDefaults method fills is Computed, and so
//     is every optional bool, which defaults to false.
//   - A write-only string has a computed companion, such as has_key, which the
//     kind's table marks as derived, so that adding or removing it is a change.
//   - id, host and server are added to the schema, and a change to any part of
//     the ID replaces the object.
//
// TestSchemasMatchPolicyTypes holds every resource to them.
//
// The resources of one plan or apply share a [run], which collects their pending
// changes. summary.go words the effect of each, and invariants.go holds them all
// to the invariants.
package provider
