// Package policy is the evaluator, and the compiled [Snapshot] that it reads. It
// does no I/O and reads no clock, so calls, open streams, lists and every preview
// get the same answer.
//
// To audit it, read these files in order:
//
//   - request.go: who calls what.
//   - evaluate.go: [ServerPolicy.Evaluate] and [ServerPolicy.Preview], and the order of their stages.
//   - grants.go: the first stage, which is grants and invariants.
//   - stages.go: forced arguments, the input schema, rules and approvers.
//
// The compiled_ files index what is declared, and [Builder] keeps them up to date.
// Objects are kept as their author spelled them, which spares Terraform a perpetual
// diff. Normal forms (letter case in addresses, default ports) exist only in those indexes.
package policy
