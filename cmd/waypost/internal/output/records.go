package output

import (
	"bufio"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/terminal"
	"github.com/waypost/waypost/cmd/waypost/internal/wording"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/records"
)

// Excuse says why an answer is incomplete, and what to do about it.
func Excuse(missing []string) string { return wording.Text(node.Excuse(missing)) }

// RecordList prints records as they come, since there may be millions. Its writer
// keeps the first error and returns it from every later write.
type RecordList struct {
	out   *bufio.Writer
	json  bool
	count int
}

// NewRecordList returns an empty list on the command's standard output.
func NewRecordList(c *cli.Context) *RecordList {
	return &RecordList{out: bufio.NewWriter(c.App.Writer), json: c.Bool("json")}
}

// Len counts the records so far.
func (l *RecordList) Len() int { return l.count }

const listOpening = `{"records":[`

// Add prints a record.
func (l *RecordList) Add(record records.Record) error {
	l.count++
	if !l.json {
		var p Page
		p.Record(record)
		if l.count > 1 {
			_ = l.out.WriteByte('\n')
		}
		_, err := p.WriteTo(l.out)
		return err
	}
	data, err := terminal.JSON(record)
	if err != nil {
		return err
	}
	lead := ","
	if l.count == 1 {
		lead = listOpening
	}
	_, err = fmt.Fprintf(l.out, "%s%s", lead, data)
	return err
}

// End finishes the list.
func (l *RecordList) End(listed api.Listed) error {
	if l.json {
		if l.count == 0 {
			_, _ = l.out.WriteString(listOpening)
		}
		end, err := terminal.JSON(listed)
		if err != nil {
			return err
		}
		_, _ = fmt.Fprintf(l.out, "],%s\n", end[1:])
	}
	return l.out.Flush()
}
