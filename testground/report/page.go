package report

import (
	"bytes"
	_ "embed" // for the page's template
	"fmt"
	"html/template"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/waypost/waypost/testground/experiments"
)

//go:embed page.html
var pageTemplate string

type pageView struct {
	Command      string
	Limit        int
	Ended, Total int
	Sections     []sectionView
}

type sectionView struct {
	ID, Title, About, Credit string
	Figures                  []figureView
}

type figureView struct {
	Title, Note, Metric, Meaning, Across string
	Sizes                                string
	Reduced                              bool
	Plot                                 template.HTML
	Steps                                []string
	Rows                                 []row
	Runs                                 []outcome
}

// row is one line of a plot, and of the table beside it.
type row struct {
	Name      string
	Colour    int // an index into the palette
	Published bool
	Values    []value // by step
}

// value is NaN where there is none.
type value float64

func (v value) String() string {
	if math.IsNaN(float64(v)) {
		return "–"
	}
	return strconv.FormatFloat(math.Round(float64(v)*100)/100, 'f', -1, 64)
}

// Swatch is the row's colour, for CSS.
func (r row) Swatch() string {
	c := palette[r.Colour]
	return fmt.Sprintf("#%02x%02x%02x", c.R, c.G, c.B)
}

func (r *report) page() ([]byte, error) {
	view := pageView{Command: fmt.Sprint("waypost sim report --out DIR --seed ", r.Seed), Limit: r.Nodes, Ended: len(r.outcomes), Total: len(r.runs)}
	if r.Nodes > 0 {
		view.Command += fmt.Sprint(" --nodes ", r.Nodes)
	}
	for _, s := range r.sections {
		part := sectionView{ID: s.experiment, Title: s.title, About: s.about, Credit: s.credit}
		for _, f := range s.figures {
			shown, err := r.figure(f)
			if err != nil {
				return nil, fmt.Errorf("plotting %q: %w", f.title, err)
			}
			shown.Meaning = meaning(s.experiment, f.metric)
			part.Figures = append(part.Figures, shown)
		}
		view.Sections = append(view.Sections, part)
	}
	// Parsed here and not at start-up, which every node would pay for.
	layout, err := template.New(pageFile).Parse(pageTemplate)
	if err != nil {
		return nil, err
	}
	var page bytes.Buffer
	err = layout.Execute(&page, view)
	return page.Bytes(), err
}

func (r *report) figure(f figure) (figureView, error) {
	view := figureView{Title: f.title, Note: f.note, Metric: f.metric, Across: f.across, Steps: f.steps}
	for i, c := range f.curves {
		ours, theirs := row{Name: c.name, Colour: i}, row{Name: c.name + ", published", Colour: i, Published: true}
		for _, step := range f.steps {
			ours.Values = append(ours.Values, value(c.measured(r.outcomes[c.at(step)].Result, f.metric, step)))
			published, ok := c.published[step]
			if !ok {
				published = math.NaN()
			}
			theirs.Values = append(theirs.Values, value(published))
		}
		if view.Rows = append(view.Rows, ours); c.published != nil {
			view.Rows = append(view.Rows, theirs)
		}
	}
	runs := f.runs()
	for _, one := range runs {
		view.Runs = append(view.Runs, outcome{Command: one.command(r.Seed), Error: r.outcomes[one].Error})
	}
	view.Sizes, view.Reduced = sizesOf(runs)
	svg, err := draw(f, view.Rows)
	view.Plot = template.HTML(svg) // the plot library escapes its text
	return view, err
}

// sizesOf says in words how large some runs are, and whether any was cut down.
func sizesOf(runs []run) (text string, reduced bool) {
	var sizes []string
	for _, one := range runs {
		size := strconv.Itoa(one.nodes)
		if one.nodes < one.full {
			size, reduced = fmt.Sprintf("%d instead of %d", one.nodes, one.full), true
		}
		if !slices.Contains(sizes, size) {
			sizes = append(sizes, size)
		}
	}
	return strings.Join(sizes, ", "), reduced
}

// meaning returns the experiment's own words for a metric, or "" if it has no such metric.
func meaning(experiment, metric string) string {
	for _, e := range experiments.Describe() {
		for _, m := range e.Metrics {
			if e.Name == experiment && m.Name == metric {
				return m.Help
			}
		}
	}
	return ""
}
