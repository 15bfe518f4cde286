// Package interop tests what spans several parts of the daemon, against other
// projects' libraries and real TLS. A test of one package sits beside that package.
package interop
