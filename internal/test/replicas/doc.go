// Package replicas tests what replicas share, and moving a store's contents,
// on daemons inside the test and a real Redis.
package replicas
