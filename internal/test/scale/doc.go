// Package scale measures how the cost of a decision, an admin write, a start and a
// Terraform run grows with the policy:
//
//	go test ./internal/test/scale -run '^$' -bench . -benchtime 1x -timeout 1h
//
// Each benchmark takes its two sides in turn, in one run, and fails unless the
// work was done. The tests run the same code on small policies, and time nothing.
package scale
