package results

import (
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input/textfile"
)

// WriteCSV replaces a file with rows of CSV, either whole or not at all.
func WriteCSV(path string, rows [][]string) error {
	return WriteFile(path, func(w io.Writer) error { return encodeCSV(w, rows) })
}

// encodeCSV writes rows as CSV, and escapes any cell that a spreadsheet would run as a formula.
func encodeCSV(w io.Writer, rows [][]string) error {
	out := csv.NewWriter(w)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = textfile.Escape(cell)
		}
		_ = out.Write(cells) // out.Error reports any failure
	}
	out.Flush()
	return out.Error()
}

// NumberCell formats a number for a CSV cell. NaN gives an empty cell.
func NumberCell(value float64) string {
	if math.IsNaN(value) {
		return ""
	}
	// A spreadsheet would take "+Inf" for a formula.
	return strings.TrimPrefix(strconv.FormatFloat(value, 'g', 9, 64), "+")
}

// sweepColumns returns a column name for each variable of the sweep.
func (r *Results) sweepColumns() (names []string) {
	for _, v := range r.Sweep {
		names = append(names, "sweep."+v.Name)
	}
	return names
}

// sweepCells returns a point's value for each variable of the sweep.
func (r *Results) sweepCells(point Point) (cells []string) {
	for _, v := range r.Sweep {
		cells = append(cells, point[v.Name])
	}
	return cells
}

// summaryRows returns the rows of summary.csv: a header, and a row for each metric of each summary.
func (r *Results) summaryRows(summaries []Summary) [][]string {
	header := append(r.sweepColumns(), "runs", "metric", "value", "low", "high", "n")
	rows := [][]string{header}
	metrics := r.Metrics()
	for _, summary := range summaries {
		for _, metric := range metrics {
			e, hasValue := summary.Metrics[metric.Name]
			if !hasValue {
				continue
			}
			row := append(r.sweepCells(summary.Point), fmt.Sprint(summary.Runs), metric.Name)
			row = append(row, NumberCell(e.Value), NumberCell(e.Low), NumberCell(e.High), fmt.Sprint(e.N))
			rows = append(rows, row)
		}
	}
	return rows
}

// runRows returns the rows of runs.csv: a header, and a row for each run.
func (r *Results) runRows() [][]string {
	header := slices.Concat([]string{"run"}, r.sweepColumns(), []string{"repeat", "seed", "volur"})
	// The experiment's own metrics come last, so that the other columns are the same in all experiments.
	metrics := slices.Concat(Metrics, r.OwnMetrics())
	for _, metric := range metrics {
		header = append(header, metric.Name)
	}

	rows := [][]string{header}
	for _, run := range r.Runs {
		row := append([]string{run.ID}, r.sweepCells(run.Point)...)
		row = append(row, fmt.Sprint(run.Repeat), fmt.Sprint(run.Seed), run.Machine.Volur)
		for _, metric := range metrics {
			row = append(row, NumberCell(metric.Of([]*Run{run}).Value))
		}
		rows = append(rows, row)
	}
	return rows
}
