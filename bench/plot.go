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
	ourColour  = color.RGBA{R: 0x1f, G: 0x6f, B: 0xb4, A: 0xff}
	peerColour = color.Gray{Y: 0xb8}
	axisLabels = map[Metric]string{Mpps: "Mpps", Gbps: "Gbit/s", UpSeconds: "seconds to come up", CostPercent: "% of TCP throughput", StallMedian: "median stall in ms", UpdateP99: "p99 in ms", Seconds: "seconds"}
)

// CheckPlotPath refuses a file that Plot could not write, before the time is spent.
func CheckPlotPath(path string) error {
	if _, err := input.OneOf("kind of plot", filepath.Ext(path), ".svg", ".png", ".pdf"); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return input.Errorf("cannot write the plot: %w", err)
	}
	return nil
}

// Plot draws each work's headline figure: bars for the medians, whiskers from least to most.
func (r *Report) Plot(path string) error {
	const width, height = 13 * vg.Centimeter, 6 * vg.Centimeter
	var panels []*plot.Plot
	for _, results := range r.Works() {
		results = slices.DeleteFunc(results, func(result Result) bool { return len(result.Metrics) == 0 })
		if len(results) > 0 {
			panel, err := drawWork(results)
			if err != nil {
				return err
			}
			panels = append(panels, panel)
		}
	}
	tiles := draw.Tiles{Cols: max(1, min(2, len(panels))), Rows: max(1, (len(panels)+1)/2), PadX: 20, PadY: 14, PadLeft: 8, PadRight: 14, PadTop: 8, PadBottom: 8}
	canvas, err := draw.NewFormattedCanvas(width*vg.Length(tiles.Cols), height*vg.Length(tiles.Rows), strings.ToLower(filepath.Ext(path)[1:]))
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

func isPeer(system string) bool {
	name, _, _ := strings.Cut(system, ",")
	_, err := peer.Named(name)
	return name == "mininet" || err == nil && !strings.HasPrefix(name, "volur")
}

func drawWork(results []Result) (*plot.Plot, error) {
	metric, p := MetricsOf(results)[0], plot.New()
	p.Title.Text, p.X.Label.Text, p.X.Min = results[0].Work, axisLabels[metric], 0
	var whiskers struct {
		plotter.XYs
		plotter.XErrors
	}
	var names []string
	var figures plotter.XYLabels
	for _, result := range slices.Backward(results) {
		s, row := result.Metrics[metric], float64(len(names))
		bar, err := plotter.NewBarChart(plotter.Values{s.Median}, 10)
		if err != nil {
			return nil, err
		}
		bar.Horizontal, bar.XMin, bar.Width, bar.Color, bar.LineStyle.Width = true, row, 10, peerColour, 0
		if !isPeer(result.System) {
			bar.Color = ourColour
		}
		p.Add(bar)
		names = append(names, result.System)
		whiskers.XYs = append(whiskers.XYs, plotter.XY{X: s.Median, Y: row})
		whiskers.XErrors = append(whiskers.XErrors, struct{ Low, High float64 }{s.Median - s.Min, s.Max - s.Median})
		figures.XYs = append(figures.XYs, plotter.XY{X: s.Max, Y: row})
		figures.Labels = append(figures.Labels, fmt.Sprintf("%.3g", s.Median))
	}
	bars, barsErr := plotter.NewXErrorBars(whiskers)
	labels, labelsErr := plotter.NewLabels(figures)
	if err := errors.Join(barsErr, labelsErr); err != nil {
		return nil, err
	}
	labels.Offset = vg.Point{X: 4, Y: -3}
	p.Add(bars, labels)
	p.NominalY(names...)
	p.X.Max, p.Y.Min, p.Y.Max = 1.1*p.X.Max, -0.5, float64(len(names))-0.5
	return p, nil
}
