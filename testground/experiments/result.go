package experiments

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"github.com/waypost/waypost/internal/sim"
)

// Result is what a run was asked and what it measured.
type Result struct {
	Settings Fields `json:"settings"`
	Metrics  Fields `json:"metrics"`
	// Series holds what was measured over time, as pairs of time and value.
	Series map[string][][2]float64 `json:"series,omitempty"`
}

// Field is a setting or a metric.
type Field struct {
	Name, Text string
	numeric    bool
}

// Fields keep the order in which they were declared.
type Fields []Field

// Number returns the value of a field, or NaN if there is no such number.
func (fs Fields) Number(name string) float64 {
	if i := slices.IndexFunc(fs, func(f Field) bool { return f.Name == name }); i >= 0 {
		if value, err := strconv.ParseFloat(fs[i].Text, 64); err == nil {
			return value
		}
	}
	return math.NaN()
}

// MarshalJSON writes the fields as one object.
func (fs Fields) MarshalJSON() ([]byte, error) {
	out := []byte{'{'}
	for i, f := range fs {
		if i > 0 {
			out = append(out, ',')
		}
		value := []byte(f.Text)
		if !f.numeric {
			value, _ = json.Marshal(f.Text) // a string always has a JSON form
		}
		out = append(append(strconv.AppendQuote(out, f.Name), ':'), value...)
	}
	return append(out, '}'), nil
}

func (w *world) result() *Result {
	d := w.declared
	r := &Result{Series: w.series, Settings: Fields{
		{"experiment", d.name, false},
		{"nodes", strconv.Itoa(w.size), true},
		{"seed", strconv.FormatUint(w.seed, 10), true},
		{"overlay", w.params.Overlay, false},
		{"latency", d.latency, false},
	}}
	if m, ok := w.latency.(*sim.Matrix); ok {
		r.Settings = append(r.Settings, Field{"sites", strconv.Itoa(m.Sites()), true})
	}
	for _, s := range d.settings {
		r.Settings = append(r.Settings, s.value())
	}
	for _, m := range d.metrics {
		r.Metrics = append(r.Metrics, Field{m.name, strconv.FormatFloat(rounded(*m.value), 'f', -1, 64), true})
	}
	return r
}

// record adds a point to a series.
func (w *world) record(series string, at, value float64) {
	if w.series == nil {
		w.series = map[string][][2]float64{}
	}
	w.series[series] = append(w.series[series], [2]float64{rounded(at), rounded(value)})
}

func rounded(x float64) float64 { return math.Round(x*1e4) / 1e4 }

// ratio is part over whole, and 0 when there is nothing to divide by.
func ratio[T ~int | ~int64 | ~float64](part, whole T) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

func percent(part, whole int) float64 { return 100 * ratio(part, whole) }
