// Package release holds today's code to what has been released: the provider's
// schema, the flags, the routes, the reason codes, the exported Go API, and the
// released provider and CLI against today's daemon.
//
// Its tests build each released commit from Git's history and compare it with
// the checkout. They import nothing of the product, so moving code does not
// affect them. Additions pass; a removal or a change fails.
//
// To guard a later release, add its commit to the list in releases_test.go. If
// it added resource kinds, pages or codes that the tests cannot discover, put
// them in testdata/COMMIT, in files like those of testdata/c5842fa. A release
// uses its own directory and those of all earlier releases.
package release
