package adminapi

import (
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Code is the stable code of an [Error].
type Code string

// The codes of errors.
const (
	// NotFound is definite: the object, or one that would own it, does not exist.
	NotFound Code = "not_found"
	// NoSuchRoute says nothing about any object.
	NoSuchRoute          Code = "no_such_route"
	Unauthorized         Code = "unauthorized"
	Forbidden            Code = "forbidden"
	Unavailable          Code = "unavailable"
	Invalid              Code = "invalid"
	TooLarge             Code = "too_large"
	AlreadyExists        Code = "already_exists"
	Stale                Code = "stale"
	PreconditionRequired Code = "precondition_required"
	Conflict             Code = "conflict"
	InvariantViolated    Code = "invariant_violated"
	Internal             Code = "internal"
)

// Error is the daemon's own account of a failure.
type Error struct {
	Code     Code           `json:"code"`
	Message  string         `json:"message"`
	Problems model.Problems `json:"problems,omitzero"`
}

// Error returns the message.
func (e *Error) Error() string { return e.Message }

// ErrorBody is the body of every failed answer.
type ErrorBody struct {
	Error *Error `json:"mcpgate_error"`
}

// Is reports whether the daemon itself answered with code. It is false for an
// answer from anything else, such as a proxy's 404 page.
func Is(err error, code Code) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Code == code
}
