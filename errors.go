package waypost

import (
	"errors"
	"fmt"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/records"
)

// The kinds of error. Test for them with [errors.Is].
var (
	// ErrNotFound says that the network was asked and does not have it.
	ErrNotFound = errors.New("not found")
	// ErrInvalid says that the input is wrong, so trying again will not help.
	// It is the same as [records.ErrInvalid].
	ErrInvalid = records.ErrInvalid
	// ErrUnavailable says that the node, its disk or the network could not do it
	// now. A write may or may not have been stored, and is safe to repeat.
	ErrUnavailable = errors.New("unavailable")
)

// kindError gives an error a kind without adding to its text.
type kindError struct{ kind, cause error }

func (e kindError) Error() string   { return e.cause.Error() }
func (e kindError) Unwrap() []error { return []error{e.kind, e.cause} }

func notFound(format string, args ...any) error {
	return kindError{ErrNotFound, fmt.Errorf(format, args...)}
}

func invalid(format string, args ...any) error {
	return kindError{ErrInvalid, fmt.Errorf(format, args...)}
}

func unavailable(format string, args ...any) error {
	return kindError{ErrUnavailable, fmt.Errorf(format, args...)}
}

// classify gives a kind to an error from the packages below.
func classify(err error) error {
	switch {
	case err == nil, errors.Is(err, ErrNotFound), errors.Is(err, ErrInvalid), errors.Is(err, ErrUnavailable):
		return err
	case errors.Is(err, discovery.ErrNotOffered):
		return kindError{ErrNotFound, err}
	case errors.Is(err, discovery.ErrInvalid), errors.Is(err, discovery.ErrQuota):
		return kindError{ErrInvalid, err}
	case errors.Is(err, stack.ErrParams), errors.As(err, new(*p2p.AddrError)):
		return kindError{ErrInvalid, err}
	}
	return kindError{ErrUnavailable, err}
}
