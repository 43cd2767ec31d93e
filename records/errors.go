package records

import (
	"errors"
	"fmt"
	"strconv"
)

// ErrInvalid matches, under [errors.Is], every error that this package
// returns for a bad key, type, pattern or record.
var ErrInvalid = errors.New("invalid input")

// invalidError matches ErrInvalid without repeating its text to the user.
type invalidError string

func (e invalidError) Error() string      { return string(e) }
func (invalidError) Is(target error) bool { return target == ErrInvalid }

func invalid(format string, args ...any) error {
	return invalidError(fmt.Sprintf(format, args...))
}

// quote makes input safe to print: escaped, and short however long it was.
func quote(s string) string {
	const shown = 80
	if len(s) > shown {
		return strconv.Quote(s[:shown]) + "..."
	}
	return strconv.Quote(s)
}
