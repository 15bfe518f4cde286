// Package interop tests the A2A adapter, the check API, and what the gateway
// signs for servers, against the daemon in the test's process.
package interop
