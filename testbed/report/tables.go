package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"volur/service/localize"
	"volur/switchd/control"
	"volur/testbed/results"
)

// A metricTable has some metrics at each point of the sweep. Few points run across, and many run down.
type metricTable struct {
	Columns []heading
	Rows    []metricRow
	// IsList says that there is no sweep, so that each row is a metric with one value.
	IsList bool
}

type heading struct {
	Text, Note string
}

type metricRow struct {
	heading
	Cells []metricCell
}

type metricCell struct {
	Value    string
	Interval string
}

// A runTable lists the runs. It has no column that would be empty.
type runTable struct {
	Rows                              []runRow
	HasPoints, HasEvents, HasSuspects bool
}

// A runRow describes one run in the table of runs.
type runRow struct {
	*results.Run
	Label    string
	Events   []string // faults and changes of links
	Suspects []string // of the default method
	IsWrong  bool     // the suspects are not exactly the silent faults
}

// maxColumnsOfPoints is how many points fit across a printed page.
const maxColumnsOfPoints = 7

// newMetricTable returns a table of some metrics. The experiment's own differ between points by design, so they
// are not given over all the runs of a sweep.
func newMetricTable(r *results.Results, metrics []results.Metric, isOwn bool) (table metricTable) {
	points := []results.Point{nil}
	if len(r.Sweep) > 0 && isOwn {
		points = results.Points(r.Sweep)
	} else if len(r.Sweep) > 0 {
		points = append(points, results.Points(r.Sweep)...)
	}

	for _, metric := range metrics {
		table.Columns = append(table.Columns, heading{metric.Name, metric.Meaning})
	}
	for _, point := range points {
		runs := r.Where(point)
		row := metricRow{heading: heading{cmp.Or(r.Label(point), "all runs"), counted(len(runs), "run")}}
		for _, metric := range metrics {
			estimate := metric.Of(runs)
			row.Cells = append(row.Cells, metricCell{
				Value:    metric.Unit.Format(estimate.Value),
				Interval: metric.Unit.FormatInterval(estimate),
			})
		}
		table.Rows = append(table.Rows, row)
	}
	if len(points) <= maxColumnsOfPoints {
		table = table.transposed()
	}
	table.IsList = len(r.Sweep) == 0
	return table
}

func (t metricTable) transposed() (turned metricTable) {
	for _, column := range t.Columns {
		turned.Rows = append(turned.Rows, metricRow{heading: column})
	}
	for _, row := range t.Rows {
		turned.Columns = append(turned.Columns, row.heading)
		for i, cell := range row.Cells {
			turned.Rows[i].Cells = append(turned.Rows[i].Cells, cell)
		}
	}
	return turned
}

func (t metricTable) hasIntervals() bool {
	return slices.ContainsFunc(t.Rows, func(row metricRow) bool {
		return slices.ContainsFunc(row.Cells, func(cell metricCell) bool { return cell.Interval != "" })
	})
}

// metricTables returns the tables of a subject, which has at least one metric.
func metricTables(r *results.Results, about subject, metrics []results.Metric) (tables []metricTable) {
	groups := [][]results.Metric{metrics}
	if about == localisationSubject {
		// The methods' scores, such as paper.recall, come before the alarms and the probes.
		alarms := slices.IndexFunc(metrics, func(m results.Metric) bool { return !strings.Contains(m.Name, ".") })
		if alarms > 0 {
			groups = [][]results.Metric{metrics[:alarms], metrics[alarms:]}
		}
	}
	for _, group := range groups {
		tables = append(tables, newMetricTable(r, group, about == ownSubject))
	}
	return tables
}

func newRunTable(r *results.Results) runTable {
	table := runTable{HasPoints: len(r.Sweep) > 0}
	for _, run := range r.Runs {
		score := run.Score(localize.Default)
		row := runRow{
			Run:     run,
			Label:   r.Label(run.Point),
			IsWrong: score.Correct < max(score.Suspects, score.Faults),
		}
		for _, fault := range run.Faults {
			fault.For = fault.For.Round(time.Millisecond) / time.Duration(timeScale(run))
			row.addEvent(fault.At, control.Describe(fault.Fault))
		}
		for _, change := range run.Changes {
			row.addEvent(change.At, change.String())
		}
		if verdict := run.Verdict(localize.Default); verdict != nil && r.AsksAboutLocalisation() {
			table.HasSuspects = true
			for _, suspect := range verdict.Suspects {
				row.Suspects = append(row.Suspects, suspect.String())
			}
		}
		table.HasEvents = table.HasEvents || len(row.Events) > 0
		table.Rows = append(table.Rows, row)
	}
	return table
}

func (r *runRow) addEvent(at float64, text string) {
	r.Events = append(r.Events, results.Seconds.Format(at/timeScale(r.Run))+", "+text)
}

// counted returns a number with its noun, such as "1 run" or "2 runs".
func counted(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprint(count, " ", noun)
}
