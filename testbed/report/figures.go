package report

import (
	"slices"
	"strings"

	"volur/service/localize"
	"volur/testbed/results"
)

// maxSeries is the number of series that can be told apart by their colours and markers.
const maxSeries = 8

// A figure is the data of one plot. Either its x axis has categories, and each series has an estimate for
// each category, or it has no categories, and each series is a CDF of flow completion times.
type figure struct {
	name           string // of its file, without the extension
	caption        string
	xLabel, yLabel string
	unit           results.Unit // of the y axis
	categories     []string
	series         []series
}

type series struct {
	label     string
	estimates []results.Estimate // one for each category
	cdf       []float64          // the time, in seconds, at each of results.Quantiles
}

// sweepMetrics are the metrics that are plotted against the last variable of the sweep.
var sweepMetrics = []string{
	results.Notified, results.MeanFCT, results.TailFCT, results.SmallFCT, results.LargeFCT, results.Load,
}

// buildFigures returns the figures on a subject that the results have data for. metrics are the subject's.
func buildFigures(r *results.Results, about subject, metrics []results.Metric) []figure {
	var figures []figure
	if about == localisationSubject && r.AsksAboutLocalisation() {
		for _, measure := range []string{"precision", "recall"} {
			figures = append(figures, overallAccuracyFigure(r, measure))
			for _, variable := range r.Sweep {
				figures = append(figures, accuracyFigure(r, measure, variable))
			}
		}
	}
	if about != ownSubject {
		isNotPlotted := func(m results.Metric) bool { return !slices.Contains(sweepMetrics, m.Name) }
		metrics = slices.DeleteFunc(slices.Clone(metrics), isNotPlotted)
	}
	// A sweep with a single point has nothing to compare.
	if slices.ContainsFunc(r.Sweep, func(v results.Variable) bool { return len(v.Values) > 1 }) {
		for _, group := range groupMetrics(r, metrics) {
			figures = append(figures, sweepFigure(r, group))
		}
	}
	if about == trafficSubject {
		figures = append(figures, completionTimeFigure(r))
	}
	return slices.DeleteFunc(figures, func(f figure) bool { return len(f.series) == 0 })
}

// lastPart returns what follows the last dot in a metric's name, such as "throughput" in "bbr.throughput".
func lastPart(name string) string { return name[strings.LastIndex(name, ".")+1:] }

// groupMetrics puts the metrics that can share a figure together: those with the same unit and last part.
func groupMetrics(r *results.Results, metrics []results.Metric) (groups [][]results.Metric) {
	seriesEach := len(seriesPoints(r.Sweep[:len(r.Sweep)-1]))
	for _, metric := range metrics {
		index := slices.IndexFunc(groups, func(group []results.Metric) bool {
			isAlike := group[0].Unit == metric.Unit && lastPart(group[0].Name) == lastPart(metric.Name)
			return isAlike && (len(group)+1)*seriesEach <= maxSeries
		})
		if index < 0 {
			groups = append(groups, []results.Metric{metric})
		} else {
			groups[index] = append(groups[index], metric)
		}
	}
	return groups
}

// addSeries adds a series, unless none of its estimates can be plotted.
func (f *figure) addSeries(label string, estimates []results.Estimate) {
	if slices.ContainsFunc(estimates, isPlottable) {
		f.series = append(f.series, series{label: label, estimates: estimates})
	}
}

// estimatesByValue computes a metric at each value of a variable, over the runs that also match fixed.
func estimatesByValue(
	r *results.Results, metric results.Metric, variable results.Variable, fixed results.Point,
) (estimates []results.Estimate) {
	for _, value := range variable.Values {
		point := fixed.With(results.Point{variable.Name: value})
		estimates = append(estimates, metric.Of(r.Where(point)))
	}
	return estimates
}

// accuracyMetric returns a method's metric for a measure, which is "precision" or "recall".
func accuracyMetric(method localize.Method, measure string) results.Metric {
	metric, _ := results.MetricNamed(string(method) + "." + measure)
	return metric
}

// overallAccuracyFigure compares the methods' precision or recall over all runs.
func overallAccuracyFigure(r *results.Results, measure string) figure {
	f := figure{
		name:    measure,
		caption: "Each method's " + measure + " over all runs.",
		yLabel:  measure,
		unit:    results.Share,
	}
	var estimates []results.Estimate
	for _, method := range localize.Methods {
		if estimate := accuracyMetric(method, measure).Of(r.Runs); estimate.N > 0 {
			f.categories = append(f.categories, string(method))
			estimates = append(estimates, estimate)
		}
	}
	f.addSeries("", estimates)
	return f
}

// accuracyFigure compares the methods' precision or recall at each value of a variable.
func accuracyFigure(r *results.Results, measure string, variable results.Variable) figure {
	f := figure{
		name:       measure + "-by-" + variable.Name,
		caption:    "Each method's " + measure + " by " + variable.Name + ".",
		xLabel:     variable.Name,
		yLabel:     measure,
		unit:       results.Share,
		categories: variable.Values,
	}
	for _, method := range localize.Methods {
		f.addSeries(string(method), estimatesByValue(r, accuracyMetric(method, measure), variable, nil))
	}
	return f
}

// seriesPoints returns the points of some variables, to plot as one series each. If there are too many, it
// returns only the empty point, which matches all runs.
func seriesPoints(variables []results.Variable) []results.Point {
	points := results.Points(variables)
	if len(points) > maxSeries {
		return []results.Point{{}}
	}
	return points
}

// sweepFigure plots some metrics of one unit against the sweep's last variable. Each has a series for each point of
// the other variables.
func sweepFigure(r *results.Results, metrics []results.Metric) figure {
	last := r.Sweep[len(r.Sweep)-1]
	others := r.Sweep[:len(r.Sweep)-1]
	first := metrics[0]
	f := figure{
		name:       first.Name,
		caption:    "By " + last.Name + ": " + first.Meaning + ".",
		xLabel:     last.Name,
		yLabel:     first.Name,
		unit:       first.Unit,
		categories: last.Values,
	}
	if len(metrics) > 1 {
		f.yLabel = lastPart(first.Name)
		if slices.ContainsFunc(metrics, func(m results.Metric) bool { return m.Meaning != first.Meaning }) {
			f.caption = "By " + last.Name + ": " + f.yLabel + "."
		}
	}
	for _, metric := range metrics {
		for _, point := range seriesPoints(others) {
			label := r.Label(point)
			if len(metrics) > 1 {
				label = strings.TrimSpace(strings.TrimSuffix(metric.Name, "."+f.yLabel) + " " + label)
			}
			f.addSeries(label, estimatesByValue(r, metric, last, point))
		}
	}
	return f
}

// completionTimeFigure plots the CDF of flow completion times at each point of the sweep.
func completionTimeFigure(r *results.Results) figure {
	f := figure{
		name:    "fct-distribution",
		caption: "Flow completion times.",
		xLabel:  "flow completion time (ms)",
		yLabel:  "share of flows",
	}
	for _, point := range seriesPoints(r.Sweep) {
		if cdf := meanFCTQuantiles(r.Where(point)); slices.Min(cdf) > 0 {
			f.series = append(f.series, series{label: r.Label(point), cdf: cdf})
		}
	}
	return f
}

// meanFCTQuantiles averages each quantile over the runs that recorded them. It returns zeros if none did.
func meanFCTQuantiles(runs []*results.Run) []float64 {
	lacksQuantiles := func(run *results.Run) bool { return len(run.FCTQuantiles) != len(results.Quantiles) }
	runs = slices.DeleteFunc(slices.Clone(runs), lacksQuantiles)

	means := make([]float64, len(results.Quantiles))
	for _, run := range runs {
		for i, seconds := range run.FCTQuantiles {
			means[i] += seconds / float64(len(runs))
		}
	}
	return means
}
