package report

import (
	"slices"

	"volur/service/localize"
	"volur/testbed/results"
)

// mostSeries is as many as can be told apart by colour and mark.
const mostSeries = 8

// A figure has an estimate for each series at each of its categories, or else curves.
type figure struct {
	name, caption  string
	xLabel, yLabel string
	unit           results.Unit
	categories     []string
	series         []series
}

type series struct {
	label     string
	estimates []results.Estimate
	// curve is a time for each of results.Quantiles.
	curve []float64
}

func figuresOf(r *results.Results) (figures []figure) {
	for _, measure := range []string{"precision", "recall"} {
		figures = append(figures, accuracyFigures(r, measure)...)
	}
	for _, name := range []string{"notified", results.MeanFCT, results.TailFCT, results.SmallFCT, results.LargeFCT, results.Load} {
		if m, _ := results.MetricNamed(name); len(r.Sweep) > 0 {
			figures = append(figures, sweepFigure(r, m))
		}
	}
	return slices.DeleteFunc(append(figures, completionFigure(r)), func(f figure) bool { return len(f.series) == 0 })
}

func (f *figure) add(label string, estimates []results.Estimate) {
	if slices.ContainsFunc(estimates, isDrawn) {
		f.series = append(f.series, series{label: label, estimates: estimates})
	}
}

func along(r *results.Results, m results.Metric, v results.Variable, fixed results.Point) (estimates []results.Estimate) {
	for _, value := range v.Values {
		estimates = append(estimates, m.Of(r.Where(fixed.With(results.Point{v.Name: value}))))
	}
	return estimates
}

// accuracyFigures has the methods side by side: over all runs, and along each variable.
func accuracyFigures(r *results.Results, measure string) []figure {
	figures := []figure{{name: measure, caption: "Each method's " + measure + " over all runs.", yLabel: measure, unit: results.Share}}
	for _, v := range r.Sweep {
		figures = append(figures, figure{name: measure + "-by-" + v.Name, caption: "Each method's " + measure + " by " + v.Name + ".", xLabel: v.Name, yLabel: measure, unit: results.Share, categories: v.Values})
	}
	var overall []results.Estimate
	for _, method := range localize.Methods {
		m, _ := results.MetricNamed(string(method) + "." + measure)
		if e := m.Of(r.Runs); e.N > 0 {
			figures[0].categories = append(figures[0].categories, string(method))
			overall = append(overall, e)
		}
		for i, v := range r.Sweep {
			figures[1+i].add(string(method), along(r, m, v, nil))
		}
	}
	figures[0].add("", overall)
	return figures
}

// sweepFigure has the last variable along the axis, and a series for each point of the others.
func sweepFigure(r *results.Results, m results.Metric) figure {
	last := r.Sweep[len(r.Sweep)-1]
	others := results.Points(r.Sweep[:len(r.Sweep)-1])
	f := figure{name: m.Name, caption: "The " + m.Meaning + ", by " + last.Name + ".", xLabel: last.Name, yLabel: m.Name, unit: m.Unit, categories: last.Values}
	if len(others) > mostSeries {
		others = []results.Point{{}}
	}
	for _, point := range others {
		f.add(r.Label(point), along(r, m, last, point))
	}
	return f
}

// completionFigure has each quantile's mean over the runs.
func completionFigure(r *results.Results) figure {
	f := figure{name: "fct-distribution", caption: "Flow completion times.", xLabel: "flow completion time (ms)", yLabel: "share of flows"}
	points := results.Points(r.Sweep)
	if len(points) > mostSeries {
		points = []results.Point{{}}
	}
	for _, point := range points {
		runs := slices.DeleteFunc(r.Where(point), func(run *results.Run) bool { return len(run.Completion) != len(results.Quantiles) })
		curve := make([]float64, len(results.Quantiles))
		for _, run := range runs {
			for i, seconds := range run.Completion {
				curve[i] += seconds / float64(len(runs))
			}
		}
		if slices.Min(curve) > 0 {
			f.series = append(f.series, series{label: r.Label(point), curve: curve})
		}
	}
	return f
}
