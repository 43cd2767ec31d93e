package output

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/records"
)

// Time spells a time in the local zone, as --at and --since take it. It keeps the microseconds,
// since a time that was cut short would lie before the change that it stands for.
func Time(t time.Time) string { return t.Local().Format("2006-01-02T15:04:05.000000Z07:00") }

// Period adds a record with the times in which it held a key.
func (p *Page) Period(period waypost.Period) {
	p.Record(period.Record)
	p.Field("  from", Time(period.From))
	if period.Until == nil {
		p.Field("  until", "now")
	} else {
		p.Field("  until", Time(*period.Until))
	}
	if p.Field("  writer", period.Writer); period.Lost {
		p.Field("  lost", "to an edit on the other side of a partition")
	}
}

// Conflict adds a heading, and a line for each record.
func (p *Page) Conflict(c waypost.Conflict) {
	if p.Len() > 0 {
		p.Line("")
	}
	if c.Kind == waypost.ConflictAddress {
		p.Line("%s is held by different MACs", c.Key)
	} else {
		p.Line("%s was edited on both sides of a partition", c.Key)
	}
	for i, r := range c.Records {
		label := "  lost"
		if c.Kind == waypost.ConflictAddress {
			label = "  holder"
		} else if i == 0 {
			label = "  stands"
		}
		p.Field(label, oneLine(r))
		p.Line("%-10s %s", "", strings.TrimSpace(Time(time.UnixMicro(int64(r.Version)))+"  "+by(c.Writers[i])))
	}
}

func by(writer string) string {
	if writer == "" {
		return ""
	}
	return "by " + writer
}

// oneLine spells a record's keys and attributes, after its id if that is not one of the keys.
func oneLine(r records.Record) string {
	var words []string
	for _, key := range r.Keys {
		words = append(words, key.String())
	}
	if !slices.Contains(words, r.ID) {
		words = slices.Insert(words, 0, r.ID)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Attrs)) {
		words = append(words, name+"="+r.Attrs[name])
	}
	for _, label := range [][2]string{{"scope", r.Scope}, {"source", r.Source}} {
		if label[1] != "" {
			words = append(words, "("+label[0]+" "+label[1]+")")
		}
	}
	if len(r.Keys) == 0 {
		words = append(words, "(removed)")
	}
	return strings.Join(words, "  ")
}

// Changes prints what a watcher is told. Each line of standard output must be a change, so a gap
// is reported on standard error at once, and in the JSON of the next change.
type Changes struct {
	c      *cli.Context
	left   int // counts down past zero if there is no limit
	missed *waypost.Gap
}

// NewChanges returns a printer of count changes, or of any number if that is 0.
func NewChanges(c *cli.Context, count int) *Changes { return &Changes{c: c, left: count} }

// Print prints a change, or reports a gap.
func (w *Changes) Print(told api.Told) error {
	if gap := told.Missed; gap != nil {
		Note(w.c, "warning: %v", &waypost.GapError{Gap: *gap})
		if w.missed != nil && w.missed.From.Before(gap.From) {
			gap.From = w.missed.From
		}
		w.missed = gap
		return nil
	}
	told.Missed, w.missed = w.missed, nil
	err := Show(w.c, told, func(p *Page) {
		p.Line("%s  %-7s  %s", Time(told.Time), told.Event, strings.TrimSpace(oneLine(told.Record)+"  "+by(told.Writer)))
	})
	if w.left--; err == nil && w.left == 0 {
		return ErrEnough
	}
	return err
}
