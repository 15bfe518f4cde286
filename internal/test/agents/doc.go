// Package agents tests access without a browser, bound tokens and delegation,
// with real keys, certificates and issuers on loopback.
package agents
