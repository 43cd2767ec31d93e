package experiments

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/waypost/waypost/overlays/can"
)

// declaration is an experiment's name, its paper's setting, and its own settings
// and metrics.
type declaration struct {
	name, summary string
	nodes         int
	overlay       string // "" for the one that a real network defaults to
	latency       string

	base, dims int
	settings   []*setting
	metrics    []metric
}

type setting struct {
	name, help string
	valid      string // what it takes, in words
	parse      func(text string) bool
	value      func() Field
	given      bool
}

type metric struct {
	name, help string
	value      *float64
}

func declared(e experiment) *declaration {
	d := &declaration{nodes: 1000, latency: "regions"}
	e.declare(d)
	return d
}

// choice declares a setting that is one of some words. The first is the default.
func (d *declaration) choice(p *string, name, help string, words ...string) {
	*p = words[0]
	d.settings = append(d.settings, &setting{
		name: name, help: help, valid: strings.Join(words, ", "),
		parse: func(text string) bool { *p = text; return slices.Contains(words, text) },
		value: func() Field { return Field{name, *p, false} },
	})
}

func (d *declaration) integer(p *int, name, help string, initial, low, high int) {
	*p = initial
	d.settings = append(d.settings, bounded(p, name, help, low, high, strconv.Atoi, true))
}

func (d *declaration) number(p *float64, name, help string, initial, low, high float64) {
	*p = initial
	parse := func(text string) (float64, error) { return strconv.ParseFloat(text, 64) }
	d.settings = append(d.settings, bounded(p, name, help, low, high, parse, true))
}

func (d *declaration) duration(p *time.Duration, name, help string, initial, low, high time.Duration) {
	*p = initial
	d.settings = append(d.settings, bounded(p, name, help, low, high, time.ParseDuration, false))
}

func bounded[T int | float64 | time.Duration](p *T, name, help string, low, high T, parse func(string) (T, error), numeric bool) *setting {
	return &setting{
		name: name, help: help, valid: fmt.Sprintf("%v to %v", low, high),
		parse: func(text string) bool {
			var err error
			*p, err = parse(text)
			return err == nil && *p >= low && *p <= high
		},
		value: func() Field { return Field{name, fmt.Sprint(*p), numeric} },
	}
}

// shape declares the overlays' own parameters. Zero leaves them to the overlay.
func (d *declaration) shape() {
	d.integer(&d.base, "base", "Pastry's base, 4 or 16; 0 for its default", 0, 0, 16)
	d.integer(&d.dims, "dims", "CAN's dimensions, 2 or more; 0 for its default", 0, 0, can.MaxDims)
}

func (d *declaration) metric(p *float64, name, help string) {
	d.metrics = append(d.metrics, metric{name, help, p})
}

// given reports whether the request named a setting.
func (d *declaration) given(name string) bool {
	return slices.ContainsFunc(d.settings, func(s *setting) bool { return s.name == name && s.given })
}

func (d *declaration) set(pair string) error {
	name, text, _ := strings.Cut(pair, "=")
	var names []string
	for _, s := range d.settings {
		if s.name != name {
			names = append(names, s.name)
			continue
		}
		if s.given = true; !s.parse(text) {
			return badRequest("%s cannot be %q: use %s", name, text, s.valid)
		}
		return nil
	}
	return badRequest("%s has no setting %q: use %s", d.name, name, strings.Join(names, ", "))
}
