package records

import (
	"strconv"

	"github.com/waypost/waypost/internal/errkind"
)

// ErrInvalid matches, under [errors.Is], every error that this package
// returns for a bad key, type, pattern or record.
var ErrInvalid = errkind.ErrInvalid

// quote makes input safe to print: escaped, and short however long it was.
func quote(s string) string {
	const shown = 80
	if len(s) > shown {
		return strconv.Quote(s[:shown]) + "..."
	}
	return strconv.Quote(s)
}
