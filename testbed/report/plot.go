package report

import (
	"image/color"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"volur/testbed/results"
)

// The size of a plot, without its legend.
const (
	plotWidth  = 12 * vg.Centimeter
	plotHeight = 7.5 * vg.Centimeter
)

// Completion times are kept in seconds, and plotted in milliseconds.
const millisecondsPerSecond = 1e3

// seriesStyles has the look of each series. The colours are Okabe and Ito's, which people with any kind of
// colour vision can tell apart. The markers tell the series apart in black and white.
var seriesStyles = [maxSeries]struct {
	colour color.RGBA
	marker draw.GlyphDrawer
}{
	{color.RGBA{0x00, 0x72, 0xb2, 0xff}, draw.CircleGlyph{}},
	{color.RGBA{0xd5, 0x5e, 0x00, 0xff}, draw.PyramidGlyph{}},
	{color.RGBA{0x00, 0x9e, 0x73, 0xff}, draw.BoxGlyph{}},
	{color.RGBA{0x00, 0x00, 0x00, 0xff}, draw.RingGlyph{}},
	{color.RGBA{0xcc, 0x79, 0xa7, 0xff}, draw.SquareGlyph{}},
	{color.RGBA{0xe6, 0x9f, 0x00, 0xff}, draw.TriangleGlyph{}},
	{color.RGBA{0x56, 0xb4, 0xe9, 0xff}, draw.CrossGlyph{}},
	{color.RGBA{0x80, 0x80, 0x80, 0xff}, draw.PlusGlyph{}},
}

func markerOf(style int) draw.GlyphStyle {
	return draw.GlyphStyle{Color: seriesStyles[style].colour, Radius: 2.8, Shape: seriesStyles[style].marker}
}

func isPlottable(e results.Estimate) bool { return e.N > 0 && !math.IsInf(e.Value, 0) }

// svg draws the figure, with its legend to the right of the axes.
func (f *figure) svg() ([]byte, error) {
	p := f.newPlot()
	legend := newLegend()
	var legendWidth vg.Length
	for i, s := range f.series {
		line, markers, err := f.plotSeries(p, i)
		if err != nil {
			return nil, err
		}
		if s.label != "" {
			legend.Add(s.label, line, markers)
			legendWidth = max(legendWidth, legend.TextStyle.Width(s.label)+legend.ThumbnailWidth+16)
		}
	}
	f.setAxes(p)

	return drawSVG(plotWidth+legendWidth, plotHeight, func(canvas draw.Canvas) {
		area := draw.Crop(canvas, 4, -8, 4, -8) // margins: left, right, bottom and top
		p.Draw(draw.Crop(area, 0, -legendWidth, 0, 0))
		legend.Draw(draw.Crop(area, plotWidth, 0, 0, 0))
	})
}

// yUnit returns the name of the y axis's unit, and the factor that converts values to it.
func (f *figure) yUnit() (name string, factor float64) {
	magnitude := 0.0
	for _, s := range f.series {
		for _, e := range s.estimates {
			magnitude = max(magnitude, math.Abs(finiteOrZero(e.Value)))
		}
	}
	return displayUnit(f.unit, magnitude)
}

// newPlot returns an empty plot with the figure's axis labels and a horizontal grid.
func (f *figure) newPlot() *plot.Plot {
	p := plot.New()
	p.X.Label.Text = f.xLabel
	p.Y.Label.Text = f.yLabel
	if name, _ := f.yUnit(); name != "" {
		p.Y.Label.Text += " (" + name + ")"
	}
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font = fontOfSize(textSize + 1.5)
		axis.Tick.Label.Font = fontOfSize(textSize)
	}

	grid := plotter.NewGrid()
	grid.Vertical.Color = nil
	grid.Horizontal.Color = color.Gray{Y: 0xe0}
	p.Add(grid)
	return p
}

func newLegend() plot.Legend {
	legend := plot.NewLegend()
	legend.Top = true
	legend.Left = true
	legend.Padding = 3
	legend.TextStyle.Font = fontOfSize(textSize)
	return legend
}

// setAxes sets the ranges and ticks of the axes. Call it after the series are plotted, because it widens
// the ranges that they have set.
func (f *figure) setAxes(p *plot.Plot) {
	p.Y.Min = min(0, 1.05*p.Y.Min)
	p.Y.Tick.Marker = plot.TickerFunc(func(low, high float64) []plot.Tick { return roundTicks(low, high, 8) })

	if isCDF := f.categories == nil; isCDF {
		p.X.Scale = plot.LogScale{}
		p.X.Tick.Marker = plot.LogTicks{Prec: -1}
		p.X.Min = powerOfTen(p.X.Min, math.Floor)
		p.X.Max = powerOfTen(1.01*p.X.Max, math.Ceil)
		p.Y.Max = 1
		return
	}

	p.NominalX(f.categories...)
	p.X.Min = -0.5
	p.X.Max = float64(len(f.categories)) - 0.5
	p.Y.Max = max(0, 1.05*p.Y.Max)
	if f.unit == results.Share || p.Y.Max == p.Y.Min {
		p.Y.Max = max(p.Y.Max, 1.02)
	}
}

// hasNumericXAxis reports whether every category starts with a digit. Only then does a line between
// them mean anything.
func (f *figure) hasNumericXAxis() bool {
	isWord := func(category string) bool { return strings.IndexAny(category, "0123456789") != 0 }
	return !slices.ContainsFunc(f.categories, isWord)
}

// plotSeries adds one series to the plot, and returns its line and markers for the legend.
func (f *figure) plotSeries(p *plot.Plot, index int) (*plotter.Line, *plotter.Scatter, error) {
	data := f.seriesData(index)
	line, markers, err := plotter.NewLinePoints(data)
	if err != nil {
		return nil, nil, err
	}
	style := seriesStyles[index]
	line.Color = style.colour
	markers.GlyphStyle = markerOf(index)
	p.Add(markers)
	if f.hasNumericXAxis() {
		p.Add(line)
	}

	if f.series[index].cdf == nil {
		bars, err := plotter.NewYErrorBars(data)
		if err != nil {
			return nil, nil, err
		}
		bars.Color = style.colour
		bars.CapWidth = 4
		p.Add(bars)
	}
	return line, markers, nil
}

// A plotData has the coordinates of a series' markers, and the lengths of their error bars.
type plotData struct {
	plotter.XYs
	plotter.YErrors
}

func (f *figure) seriesData(index int) (data plotData) {
	s := f.series[index]
	for i, seconds := range s.cdf {
		data.XYs = append(data.XYs, plotter.XY{X: millisecondsPerSecond * seconds, Y: results.Quantiles[i]})
	}

	_, factor := f.yUnit()
	// Each series is shifted a little to the side, so that equal values do not hide each other.
	shift := 0.07 * (float64(index) - float64(len(f.series)-1)/2)
	for i, e := range s.estimates {
		if !isPlottable(e) {
			continue
		}
		data.XYs = append(data.XYs, plotter.XY{X: float64(i) + shift, Y: factor * e.Value})
		data.YErrors = append(data.YErrors, struct{ Low, High float64 }{
			Low:  factor * finiteOrZero(e.Value-e.Low),
			High: factor * finiteOrZero(e.High-e.Value),
		})
	}
	return data
}

func finiteOrZero(x float64) float64 {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return 0
	}
	return x
}
