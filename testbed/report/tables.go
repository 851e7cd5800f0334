package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"volur/service/localize"
	"volur/switchd/control"
	"volur/testbed/results"
)

// A metricTable has a column for each of some metrics. It has a row for all runs, and one for each point of the sweep.
type metricTable struct {
	Title   string
	Columns []results.Metric
	Rows    []metricRow
}

type metricRow struct {
	Label string
	Runs  int
	Cells []metricCell
}

type metricCell struct {
	Value    string
	Interval string
}

// A runRow describes one run in the table of runs.
type runRow struct {
	*results.Run
	Label    string
	Faults   []string
	Suspects []string // of the default method
	IsWrong  bool     // the suspects are not exactly the silent faults
}

// MetricsToShow returns the metrics that have a value in the results, and that do not repeat another metric.
func MetricsToShow(r *results.Results) []results.Metric {
	var shown []results.Metric
	for _, metric := range results.Metrics {
		if metric.Of(r.Runs).N > 0 && !repeatsPrecision(r, metric) {
			shown = append(shown, metric)
		}
	}
	return shown
}

// repeatsPrecision reports whether a metric counts a method's wrong suspects in runs that had faults to find.
// The method's precision then says the same.
func repeatsPrecision(r *results.Results, metric results.Metric) bool {
	method, countsWrong := strings.CutSuffix(metric.Name, ".wrong")
	return countsWrong && accuracyMetric(localize.Method(method), "recall").Of(r.Runs).N > 0
}

// metricTables sorts the metrics into up to three tables, by their subject.
func metricTables(r *results.Results) []metricTable {
	var accuracy, alarms, traffic []results.Metric
	for _, metric := range MetricsToShow(r) {
		switch {
		case strings.Contains(metric.Name, "."): // the name starts with a method, as in paper.recall
			accuracy = append(accuracy, metric)
		case slices.Contains([]string{results.Notified, results.FalseAlarms, results.Probes}, metric.Name):
			alarms = append(alarms, metric)
		default:
			traffic = append(traffic, metric)
		}
	}

	summaries := r.Summaries()
	tables := []metricTable{
		newMetricTable(r, summaries, "Localisation", accuracy),
		newMetricTable(r, summaries, "Alarms and probes", alarms),
		newMetricTable(r, summaries, "Traffic", traffic),
	}
	return slices.DeleteFunc(tables, func(t metricTable) bool { return len(t.Columns) == 0 })
}

func newMetricTable(
	r *results.Results, summaries []results.Summary, title string, metrics []results.Metric,
) metricTable {
	table := metricTable{Title: title, Columns: metrics}
	for _, summary := range summaries {
		row := metricRow{Label: cmp.Or(r.Label(summary.Point), "all"), Runs: summary.Runs}
		runs := r.Where(summary.Point)
		for _, metric := range metrics {
			estimate := metric.Of(runs)
			row.Cells = append(row.Cells, metricCell{
				Value:    metric.Unit.Format(estimate.Value),
				Interval: metric.Unit.FormatInterval(estimate),
			})
		}
		table.Rows = append(table.Rows, row)
	}
	return table
}

func runRows(r *results.Results) (rows []runRow) {
	for _, run := range r.Runs {
		score := run.Score(localize.Default)
		row := runRow{
			Run:     run,
			Label:   r.Label(run.Point),
			IsWrong: score.Correct < max(score.Suspects, score.Faults),
		}
		for _, fault := range run.Faults {
			row.Faults = append(row.Faults, fmt.Sprintf("%.1f s, %s", fault.At, control.Describe(fault.Fault)))
		}
		if verdict := run.Verdict(localize.Default); verdict != nil {
			for _, suspect := range verdict.Suspects {
				row.Suspects = append(row.Suspects, suspect.String())
			}
		}
		rows = append(rows, row)
	}
	return rows
}
