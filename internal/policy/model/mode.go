package model

// Mode is how a server's tools get their effect.
type Mode string

// The classification modes.
const (
	Cautious Mode = "cautious"
	Keywords Mode = "keywords"
	Declared Mode = "declared"
)

// Modes lists the classification modes.
var Modes = []Mode{Cautious, Keywords, Declared}
