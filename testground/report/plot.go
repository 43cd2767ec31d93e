package report

import (
	"image/color"
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	canvas "gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	plotWidth, plotHeight = 400, 230 // points
	// groupWidth is the room for the bars of one step.
	groupWidth = 66
)

// palette is Okabe and Ito's, whose colours stay apart for colour-blind readers.
var palette = []color.RGBA{{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {230, 159, 0, 255}, {86, 180, 233, 255}}

// draw returns an SVG element, or "" if there is nothing to plot yet. The table
// beside it is its legend.
func draw(f figure, rows []row) (string, error) {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = f.across, f.metric
	for _, style := range []*font.Font{&p.X.Label.TextStyle.Font, &p.Y.Label.TextStyle.Font, &p.X.Tick.Label.Font, &p.Y.Tick.Label.Font} {
		style.Variant, style.Size = "Sans", 10
	}
	p.X.Label.Padding, p.Y.Label.Padding = 4, 6
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 225}
	p.Add(grid)
	add := addLine
	if f.bars {
		add = addBars
	}
	for i := range rows {
		if err := add(p, f, rows, i); err != nil {
			return "", err
		}
	}
	if p.Y.Min > p.Y.Max {
		return "", nil
	}
	setAxes(p, f)
	svg := vgsvg.New(plotWidth, plotHeight)
	p.Draw(canvas.Crop(canvas.New(svg), 0, -8, 2, -4))
	var text strings.Builder
	if _, err := svg.WriteTo(&text); err != nil {
		return "", err
	}
	_, element, _ := strings.Cut(text.String(), "<svg")
	return "<svg" + element, nil
}

func setAxes(p *plot.Plot, f figure) {
	var ticks plot.ConstantTicks
	for i, step := range f.steps {
		ticks = append(ticks, plot.Tick{Value: f.position(i), Label: step})
	}
	p.X.Tick.Marker, p.X.Min, p.X.Max = ticks, ticks[0].Value, ticks[len(ticks)-1].Value
	if f.bars {
		p.X.Min, p.X.Max = p.X.Min-0.5, p.X.Max+0.5
	}
	if f.logX {
		p.X.Scale = plot.LogScale{}
	}
	if f.logY {
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
		p.Y.Min, p.Y.Max = math.Pow(10, math.Floor(math.Log10(p.Y.Min))), math.Pow(10, math.Floor(math.Log10(p.Y.Max))+1)
	} else {
		p.Y.Min, p.Y.Max = 0, max(p.Y.Max*1.05, 0.1)
		p.Y.Tick.Marker = plot.TickerFunc(plainTicks)
	}
}

// plainTicks are the library's, labelled 50 and not 50.00.
func plainTicks(low, high float64) []plot.Tick {
	ticks := plot.DefaultTicks{}.Ticks(low, high)
	for i, tick := range ticks {
		if !tick.IsMinor() {
			ticks[i].Label = value(tick.Value).String()
		}
	}
	return ticks
}

func (f figure) position(step int) float64 {
	if f.bars {
		return float64(step)
	}
	x, _ := strconv.ParseFloat(f.steps[step], 64)
	return x
}

// points leaves out the values that cannot be plotted, such as the -1 for "never".
func (f figure) points(r row) (points plotter.XYs) {
	for i, v := range r.Values {
		if v > 0 || v == 0 && !f.logY {
			points = append(points, plotter.XY{X: f.position(i), Y: float64(v)})
		}
	}
	return points
}

func addLine(p *plot.Plot, f figure, rows []row, i int) error {
	points := f.points(rows[i])
	if len(points) == 0 {
		return nil
	}
	line, dots, err := plotter.NewLinePoints(points)
	if err != nil {
		return err
	}
	line.Color, line.Width = palette[rows[i].Colour], 1.5
	dots.Color, dots.Radius, dots.Shape = line.Color, 2.5, canvas.CircleGlyph{}
	if rows[i].Published {
		line.Width, line.Dashes, dots.Radius, dots.Shape = 1, []vg.Length{4, 3}, 4, canvas.RingGlyph{}
	}
	p.Add(line, dots)
	return nil
}

func addBars(p *plot.Plot, f figure, rows []row, i int) error {
	width := groupWidth / vg.Length(len(rows)+1)
	for _, point := range f.points(rows[i]) {
		bar, err := plotter.NewBarChart(plotter.Values{point.Y}, width-2)
		if err != nil {
			return err
		}
		bar.XMin, bar.Offset = point.X, width*vg.Length(2*i-len(rows)+1)/2
		bar.Color, bar.LineStyle.Color = palette[rows[i].Colour], palette[rows[i].Colour]
		if rows[i].Published {
			bar.Color, bar.Dashes = color.White, []vg.Length{4, 3}
		}
		p.Add(bar)
	}
	return nil
}
