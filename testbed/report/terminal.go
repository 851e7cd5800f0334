package report

import (
	"slices"
	"strconv"

	"volur/testbed/results"
)

// TerminalTables returns the metrics to print after an experiment. Each table is a header and its rows. The
// experiment's own metrics are given for each point, and the others over all runs.
func TerminalTables(r *results.Results) (tables [][][]string) {
	metrics := metricsAbout(r, ownSubject)
	hasOwn := len(metrics) > 0
	if hasOwn && len(r.Sweep) > 0 {
		tables = append(tables, newMetricTable(r, metrics, true).rowsOfValues())
		metrics = nil
	}

	// An application's experiment leaves TCP's counters to the page, and has had warnings of anything that went wrong.
	hasFlows := slices.ContainsFunc(metricsAbout(r, trafficSubject), func(m results.Metric) bool {
		return m.Name == results.Flows
	})
	for _, about := range builtInSubjects(r) {
		if !hasOwn || about == localisationSubject || (about == trafficSubject && hasFlows) {
			metrics = append(metrics, metricsAbout(r, about)...)
		}
	}
	if len(metrics) > 0 {
		tables = append(tables, rowsOverAllRuns(r, metrics))
	}
	return tables
}

func (t metricTable) rowsOfValues() [][]string {
	header := []string{""}
	for _, column := range t.Columns {
		header = append(header, column.Text)
	}
	rows := [][]string{header}
	for _, row := range t.Rows {
		cells := []string{row.Text}
		for _, cell := range row.Cells {
			cells = append(cells, cell.Value)
		}
		rows = append(rows, cells)
	}
	return rows
}

func rowsOverAllRuns(r *results.Results, metrics []results.Metric) [][]string {
	rows := [][]string{{"METRIC", "ALL RUNS", "95% INTERVAL", "SAMPLES"}}
	hasIntervals := false
	for _, metric := range metrics {
		e := metric.Of(r.Runs)
		interval := metric.Unit.FormatInterval(e)
		hasIntervals = hasIntervals || interval != ""
		rows = append(rows, []string{metric.Name, metric.Unit.Format(e.Value), interval, strconv.Itoa(e.N)})
	}
	if !hasIntervals {
		for i := range rows {
			rows[i] = rows[i][:2]
		}
	}
	return rows
}
