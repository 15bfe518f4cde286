// Package e2e tests the real binaries together with Terraform and with real MCP
// clients and servers, all on loopback. It holds only tests.
//
// A test begins with newWorld, which gives it a home directory of its own, or
// with startGateway, which also runs the daemon there. The harness is in the
// files named harness_*_test.go.
//
// A test of pages adds openBrowser, and calls its inspect method on each page.
// With "-screenshots DIR", that also saves the page in light and dark, at
// desktop and phone width. "make screenshot" renews the picture in the README.
//
// The tests need Terraform, make, and what tools/setup.sh installs. A test
// whose tool is missing fails and says how to get it. Under "go test -race" the
// binaries are built with the race detector too.
package e2e
