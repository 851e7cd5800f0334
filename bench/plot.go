package bench

import (
	"errors"
	"fmt"
	"image/color"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"volur/bench/internal/peer"
	"volur/internal/input"
)

var (
	volurColour = color.RGBA{R: 0x1f, G: 0x6f, B: 0xb4, A: 0xff}
	peerColour  = color.Gray{Y: 0xb8}
	axisLabels  = map[Metric]string{
		Mpps:        "Mpps",
		Gbps:        "Gbit/s",
		UpSeconds:   "seconds to come up",
		CostPercent: "% of TCP throughput",
		StallMedian: "median stall in ms",
		UpdateP99:   "p99 in ms",
		Seconds:     "seconds",
	}
)

// CheckPlotPath refuses a file that Plot could not write. Call it before the time for measuring is spent.
func CheckPlotPath(path string) error {
	if _, err := input.OneOf("kind of plot", filepath.Ext(path), ".svg", ".png", ".pdf"); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return input.Errorf("cannot write the plot: %w", err)
	}
	return nil
}

// Plot draws a panel for each scenario, with its headline metric. Bars show the medians, and whiskers the ranges.
func (r *Report) Plot(path string) error {
	const (
		panelWidth  = 13 * vg.Centimeter
		panelHeight = 6 * vg.Centimeter
	)
	var panels []*plot.Plot
	for _, results := range r.ByScenario() {
		results = slices.DeleteFunc(results, func(result Result) bool { return len(result.Metrics) == 0 })
		if len(results) > 0 {
			panel, err := drawPanel(results)
			if err != nil {
				return err
			}
			panels = append(panels, panel)
		}
	}

	tiles := draw.Tiles{
		Cols:      max(1, min(2, len(panels))),
		Rows:      max(1, (len(panels)+1)/2),
		PadX:      20,
		PadY:      14,
		PadLeft:   8,
		PadRight:  14,
		PadTop:    8,
		PadBottom: 8,
	}
	format := strings.ToLower(filepath.Ext(path)[1:])
	canvas, err := draw.NewFormattedCanvas(panelWidth*vg.Length(tiles.Cols), panelHeight*vg.Length(tiles.Rows), format)
	if err != nil {
		return err
	}
	page := draw.New(canvas)
	page.FillPolygon(color.White, []vg.Point{page.Min, {X: page.Max.X}, page.Max, {Y: page.Max.Y}})
	for i, panel := range panels {
		panel.Draw(tiles.At(page, i%tiles.Cols, i/tiles.Cols))
	}

	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = canvas.WriteTo(file)
	return errors.Join(err, file.Close())
}

// isPeer reports whether a result is of another system than Volur.
func isPeer(system string) bool {
	name, _, _ := strings.Cut(system, ",")
	_, err := peer.Named(name)
	return name == "mininet" || err == nil && !strings.HasPrefix(name, "volur")
}

// drawPanel draws the results of one scenario, with the first at the top.
func drawPanel(results []Result) (*plot.Plot, error) {
	metric := MetricsOf(results)[0]
	p := plot.New()
	p.Title.Text = results[0].Scenario
	p.X.Label.Text = axisLabels[metric]
	p.X.Min = 0

	var whiskers struct {
		plotter.XYs
		plotter.XErrors
	}
	var names []string
	var medians plotter.XYLabels
	for _, result := range slices.Backward(results) {
		s := result.Metrics[metric]
		row := float64(len(names))
		bar, err := newBar(result.System, s.Median, row)
		if err != nil {
			return nil, err
		}
		p.Add(bar)

		names = append(names, result.System)
		whiskers.XYs = append(whiskers.XYs, plotter.XY{X: s.Median, Y: row})
		whiskers.XErrors = append(whiskers.XErrors, struct{ Low, High float64 }{s.Median - s.Min, s.Max - s.Median})
		medians.XYs = append(medians.XYs, plotter.XY{X: s.Max, Y: row})
		medians.Labels = append(medians.Labels, fmt.Sprintf("%.3g", s.Median))
	}

	errorBars, errorBarsErr := plotter.NewXErrorBars(whiskers)
	labels, labelsErr := plotter.NewLabels(medians)
	if err := errors.Join(errorBarsErr, labelsErr); err != nil {
		return nil, err
	}
	labels.Offset = vg.Point{X: 4, Y: -3}
	p.Add(errorBars, labels)

	p.NominalY(names...)
	p.X.Max *= 1.1 // This leaves room for the labels.
	p.Y.Min = -0.5
	p.Y.Max = float64(len(names)) - 0.5
	return p, nil
}

func newBar(system string, value, row float64) (*plotter.BarChart, error) {
	const thickness = 10
	bar, err := plotter.NewBarChart(plotter.Values{value}, thickness)
	if err != nil {
		return nil, err
	}
	bar.Horizontal = true
	bar.XMin = row
	bar.LineStyle.Width = 0
	bar.Color = volurColour
	if isPeer(system) {
		bar.Color = peerColour
	}
	return bar, nil
}
