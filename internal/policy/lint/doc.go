// Package lint warns of objects that are valid but probably mistaken, such as a
// grant to a team that does not exist.
package lint
