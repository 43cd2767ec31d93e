package output

import (
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
)

// ErrEnough is returned after the last message that was asked for.
var ErrEnough = errors.New("heard as many as were asked for")

// Messages prints what a listener hears. Each line of standard output must be a
// message, so a loss is reported on standard error at once, and in the JSON of the
// next message.
type Messages struct {
	c      *cli.Context
	left   int // counts down past zero if there is no limit
	missed *int
}

// NewMessages returns a printer of count messages, or of any number if that is 0.
func NewMessages(c *cli.Context, count int) *Messages { return &Messages{c: c, left: count} }

// Print prints a message, or reports a loss.
func (m *Messages) Print(heard api.Heard) error {
	if heard.Missed != nil {
		Note(m.c, "warning: %v", &waypost.MissedError{Count: *heard.Missed})
		if m.missed != nil {
			*heard.Missed += *m.missed
		}
		m.missed = heard.Missed
		return nil
	}
	heard.Missed, m.missed = m.missed, nil
	err := Show(m.c, heard, func(p *Page) {
		if heard.Data == nil {
			p.Line("%+q", heard.Binary)
		} else {
			p.Line("%s", strings.TrimSuffix(*heard.Data, "\n"))
		}
	})
	if m.left--; err == nil && m.left == 0 {
		return ErrEnough
	}
	return err
}
