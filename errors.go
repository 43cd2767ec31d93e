package waypost

import "github.com/waypost/waypost/internal/errkind"

// The kinds of error. Test for them with [errors.Is].
var (
	// ErrNotFound says that the network was asked and does not have it.
	ErrNotFound = errkind.ErrNotFound
	// ErrInvalid says that the input is wrong, so trying again will not help.
	// It is the same as records.ErrInvalid.
	ErrInvalid = errkind.ErrInvalid
	// ErrUnavailable says that the node, its disk or the network could not do it
	// now. A write may or may not have been stored, and is safe to repeat.
	ErrUnavailable = errkind.ErrUnavailable
)
