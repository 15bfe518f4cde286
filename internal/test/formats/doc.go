// Package formats keeps what a release writes, as fixtures that every later
// release must open: a data directory, a Redis dump, a backup and a Terraform state.
//
// Each directory of testdata is one format. This makes that of the present one,
// from its main.tf:
//
//	go test ./internal/test/formats -update
//
// Once a format has been released, its directory must not change.
package formats
