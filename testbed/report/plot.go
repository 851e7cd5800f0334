package report

import (
	"bytes"
	"fmt"
	"image/color"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"volur/testbed/results"
)

const width, height = 12 * vg.Centimeter, 7.5 * vg.Centimeter

// The colours are Okabe and Ito's, which people with any colour vision tell apart. In print the marks do.
var (
	colours = [mostSeries]color.RGBA{
		{0x00, 0x72, 0xb2, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
		{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x00, 0x00, 0x00, 0xff}, {0x80, 0x80, 0x80, 0xff},
	}
	marks = [mostSeries]draw.GlyphDrawer{
		draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.CrossGlyph{}, draw.RingGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{}, draw.PlusGlyph{},
	}
)

func isDrawn(e results.Estimate) bool { return e.N > 0 && !math.IsInf(e.Value, 0) }

// draw returns the figure as SVG, with the legend beside the axes.
func (f *figure) draw() ([]byte, error) {
	p, legend, legendWidth := plot.New(), plot.NewLegend(), vg.Length(0)
	p.X.Label.Text, p.Y.Label.Text = f.xLabel, f.yLabel
	if f.unit == results.Seconds {
		p.Y.Label.Text += " (ms)"
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xe0}
	p.Add(grid)
	legend.Top = true
	legend.Left = true
	legend.Padding = 3
	legend.TextStyle.Font.Size = 10
	for i, s := range f.series {
		line, points, err := f.addSeries(p, i)
		if err != nil {
			return nil, err
		}
		if s.label != "" {
			legend.Add(s.label, line, points)
			legendWidth = max(legendWidth, legend.TextStyle.Width(s.label)+legend.ThumbnailWidth+16)
		}
	}
	f.setAxes(p)
	canvas := vgsvg.New(width+legendWidth, height)
	area := draw.Crop(draw.New(canvas), 4, -8, 4, -8)
	area.FillPolygon(color.White, []vg.Point{{}, {X: width + legendWidth}, {X: width + legendWidth, Y: height}, {Y: height}})
	p.Draw(draw.Crop(area, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(area, width, 0, 0, 0))
	var svg bytes.Buffer
	_, err := canvas.WriteTo(&svg)
	return svg.Bytes(), err
}

func (f *figure) setAxes(p *plot.Plot) {
	p.Y.Min, p.Y.Tick.Marker = 0, plot.TickerFunc(roundTicks)
	if f.categories == nil {
		p.X.Scale, p.X.Tick.Marker, p.X.Min, p.X.Max, p.Y.Max = plot.LogScale{}, plot.LogTicks{Prec: -1}, decade(p.X.Min, math.Floor), decade(1.01*p.X.Max, math.Ceil), 1
		return
	}
	p.NominalX(f.categories...)
	p.X.Min, p.X.Max, p.Y.Max = -0.5, float64(len(f.categories))-0.5, 1.05*p.Y.Max
	if f.unit == results.Share {
		p.Y.Max = max(p.Y.Max, 1.02)
	}
}

// roundTicks has up to eight steps from 0, of 1, 2 or 5 times a power of ten.
func roundTicks(_, highest float64) (ticks []plot.Tick) {
	step := decade(highest/8, math.Floor)
	for _, factor := range []float64{2, 2.5, 2} {
		if highest/step > 8 {
			step *= factor
		}
	}
	for i := 0.0; step > 0 && i*step <= highest; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: fmt.Sprintf("%.6g", i*step)})
	}
	return ticks
}

// isOrdered reports whether the categories are numbers, so that a line between them means something.
func (f *figure) isOrdered() bool {
	return !slices.ContainsFunc(f.categories, func(text string) bool { return strings.IndexAny(text, "0123456789") != 0 })
}

func decade(x float64, round func(float64) float64) float64 {
	return math.Pow(10, round(math.Log10(x)))
}

func (f *figure) addSeries(p *plot.Plot, index int) (*plotter.Line, *plotter.Scatter, error) {
	var data struct {
		plotter.XYs
		plotter.YErrors
	}
	s, factor := f.series[index], 1.0
	if f.unit == results.Seconds {
		factor = 1e3
	}
	for i, seconds := range s.curve {
		data.XYs = append(data.XYs, plotter.XY{X: 1e3 * seconds, Y: results.Quantiles[i]})
	}
	// Series stand a little apart, so that equal ones are all seen.
	offset := 0.07 * (float64(index) - float64(len(f.series)-1)/2)
	for i, e := range s.estimates {
		if isDrawn(e) {
			data.XYs = append(data.XYs, plotter.XY{X: float64(i) + offset, Y: factor * e.Value})
			data.YErrors = append(data.YErrors, struct{ Low, High float64 }{factor * finite(e.Value-e.Low), factor * finite(e.High-e.Value)})
		}
	}
	line, points, err := plotter.NewLinePoints(data)
	if err != nil {
		return nil, nil, err
	}
	line.Color, points.Color, points.Shape, points.Radius = colours[index], colours[index], marks[index], 2.5
	p.Add(points)
	if f.isOrdered() {
		p.Add(line)
	}
	if s.curve != nil {
		return line, points, nil
	}
	bars, err := plotter.NewYErrorBars(data)
	if err == nil {
		bars.Color, bars.CapWidth = colours[index], 4
		p.Add(bars)
	}
	return line, points, err
}

func finite(x float64) float64 {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return 0
	}
	return x
}
