// Package policy holds the declared model, its validation, the classification
// of tools, and the one function that decides a call: [ServerPolicy.Decide] on a
// compiled [Snapshot]. It does no I/O and reads no clock, so the proxy, list
// filtering and every preview give the same answer.
//
// Objects are kept as their author spelled them, which spares Terraform a
// perpetual diff. Normal forms (letter case in addresses, default ports) exist
// only inside the snapshot.
package policy
