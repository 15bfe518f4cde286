package model

// Trust is how far an agent is trusted, or how far it must be.
type Trust string

// The trust levels. Any other value ranks below all of them.
const (
	Low    Trust = "low"
	Medium Trust = "medium"
	High   Trust = "high"
)

// Trusts lists the levels, lowest first.
var Trusts = []Trust{Low, Medium, High}

// Rank orders trust levels. It is 0 for an invalid level.
func (t Trust) Rank() int {
	switch t {
	case Low:
		return 1
	case Medium:
		return 2
	case High:
		return 3
	}
	return 0
}

// LowerTrust returns the lower of two levels.
func LowerTrust(a, b Trust) Trust {
	if b.Rank() < a.Rank() {
		return b
	}
	return a
}

// HigherTrust returns the higher of two levels.
func HigherTrust(a, b Trust) Trust {
	if b.Rank() > a.Rank() {
		return b
	}
	return a
}

// Effect is what a call does to the world.
type Effect string

// The effects.
const (
	Read        Effect = "read"
	Write       Effect = "write"
	Admin       Effect = "admin"
	Destructive Effect = "destructive"
)

// NoEffect marks methods that only need some matching grant: the handshake,
// notifications, and lists, which are filtered instead.
const NoEffect Effect = ""

// Effects lists the effects, least dangerous first.
var Effects = []Effect{Read, Write, Admin, Destructive}

// Danger orders effects. It is 0 for an invalid effect.
func (e Effect) Danger() int {
	switch e {
	case Read:
		return 1
	case Write:
		return 2
	case Admin:
		return 3
	case Destructive:
		return 4
	}
	return 0
}

// DefaultTrust is the trust that an effect needs unless an override says otherwise.
func (e Effect) DefaultTrust() Trust {
	switch e {
	case Read:
		return Low
	case Write:
		return Medium
	default:
		return High
	}
}
