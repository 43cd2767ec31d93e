package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"reflect"
	"strings"
	"text/tabwriter"
	"time"
)

// printer writes results for a person or for a program.
type printer struct {
	out  io.Writer
	json bool
}

// table prints rows, which are structs, under the names of their JSON fields.
func table[Row any](p printer, rows ...Row) error {
	if p.json {
		for _, row := range rows {
			if err := json.NewEncoder(p.out).Encode(row); err != nil {
				return err
			}
		}
		return nil
	}
	var text strings.Builder
	for field := range reflect.TypeFor[Row]().Fields() {
		text.WriteString(field.Tag.Get("json") + "\t")
	}
	for _, row := range rows {
		text.WriteString("\n")
		for _, value := range reflect.ValueOf(row).Fields() {
			fmt.Fprintf(&text, "%v\t", value)
		}
	}
	columns := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(columns, text.String()+"\n\n"); err != nil {
		return err
	}
	return columns.Flush()
}

// summary prints a mode's last line, which in JSON is {name: row}.
func summary[Row any](p printer, name string, row Row) error {
	if p.json {
		return json.NewEncoder(p.out).Encode(map[string]Row{name: row})
	}
	return table(p, row)
}

func hundredths(x float64) float64 { return math.Round(x*100) / 100 }

func milliseconds(d time.Duration) float64 { return hundredths(d.Seconds() * 1e3) }

func mebibytes(bytes uint64) float64 { return hundredths(float64(bytes) / (1 << 20)) }
