// Package errkind has the three kinds of error that the Go API, the HTTP API and
// the exit codes tell apart. Package waypost says what each means.
package errkind

import (
	"errors"
	"fmt"
)

// The kinds, for [errors.Is].
var (
	ErrNotFound    = errors.New("not found")
	ErrInvalid     = errors.New("invalid input")
	ErrUnavailable = errors.New("unavailable")
)

// With gives an error a kind without adding to its text.
func With(kind, cause error) error { return &kindError{kind, cause} }

// NotFound is [fmt.Errorf] for what the network does not have.
func NotFound(format string, args ...any) error {
	return With(ErrNotFound, fmt.Errorf(format, args...))
}

// Invalid is [fmt.Errorf] for bad input.
func Invalid(format string, args ...any) error { return With(ErrInvalid, fmt.Errorf(format, args...)) }

// Unavailable is [fmt.Errorf] for what may work at another try.
func Unavailable(format string, args ...any) error {
	return With(ErrUnavailable, fmt.Errorf(format, args...))
}

type kindError struct{ kind, cause error }

func (e *kindError) Error() string   { return e.cause.Error() }
func (e *kindError) Unwrap() []error { return []error{e.kind, e.cause} }
