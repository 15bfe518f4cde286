// Package docs holds the documentation to the product: its HCL to the
// provider, its command lines to the CLI, its JSON and Go to their parsers, and
// its links to the files and headings that they name. It holds only tests, and
// starts no daemon.
//
// It reads README.md, templates/ and the examples' READMEs. Each check is a
// function from a text to an error, with a test of the mistakes that it finds.
package docs
