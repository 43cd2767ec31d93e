// Package export writes records in the formats that the importer reads back.
//
// Whatever a record holds stays text: no format carries a control character
// that a terminal would obey, or a cell that a spreadsheet would run.
package export

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/waypost/waypost/cmd/waypost/internal/terminal"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

// Writer takes records one at a time. The output is complete only after Close.
type Writer struct {
	out *bufio.Writer
	// write returns false for a record that the format cannot hold.
	write  func(records.Record) (bool, error)
	finish func() error

	taken, leftOut int
}

// NewWriter returns a Writer for jsonl, csv or hosts.
func NewWriter(out io.Writer, format string) (*Writer, error) {
	w := &Writer{out: bufio.NewWriter(out), finish: func() error { return nil }}
	switch strings.ToLower(format) {
	case "jsonl":
		w.write = w.writeJSON
	case "hosts":
		w.write = w.writeHosts
	case "csv":
		t := &table{out: w.out}
		w.write, w.finish = t.add, t.write
	default:
		return nil, errkind.Invalid("%q is not an export format: use jsonl, csv or hosts", format)
	}
	return w, nil
}

// Write adds one record.
func (w *Writer) Write(r records.Record) error {
	w.taken++
	written, err := w.write(r)
	if !written && err == nil {
		w.leftOut++
	}
	return err
}

// Taken counts the calls of Write.
func (w *Writer) Taken() int { return w.taken }

// LeftOut counts the records that the format could not hold: for hosts, those
// without both an IP address and a name.
func (w *Writer) LeftOut() int { return w.leftOut }

// Close writes what is still buffered. It does not close the underlying writer.
func (w *Writer) Close() error {
	if err := w.finish(); err != nil {
		return err
	}
	return w.out.Flush()
}

func (w *Writer) writeJSON(r records.Record) (bool, error) {
	line, err := terminal.JSON(r)
	if err == nil {
		_, err = w.out.Write(append(line, '\n'))
	}
	return err == nil, err
}

func (w *Writer) writeHosts(r records.Record) (bool, error) {
	addresses, names := r.Values(records.IP), r.Values(records.DNS)
	if len(addresses) == 0 || len(names) == 0 {
		return false, nil
	}
	for _, address := range addresses {
		if _, err := fmt.Fprintf(w.out, "%s\t%s\n", address, strings.Join(names, " ")); err != nil {
			return false, err
		}
	}
	return true, nil
}
