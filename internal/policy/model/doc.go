// Package model defines the objects that Terraform declares, and validates them.
//
// Each kind has a file with its struct, its [Kind], and a table that gives the
// [Impact] of each field on access. [Kinds] lists them all, and the store, the admin
// API, the provider and the review work from that list. To add a kind, copy
// rate_limit.go, add it to [Kinds], and run this package's tests: they name the other steps.
package model
