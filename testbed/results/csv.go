package results

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strconv"
	"strings"

	"volur/internal/input/textfile"
)

// Overview is all that is worked out from the runs.
type Overview struct {
	FormatVersion int       `json:"format_version"`
	Name          string    `json:"name"`
	Planned       int       `json:"planned"`
	Finished      int       `json:"finished"`
	Summaries     []Summary `json:"summaries"`
	Checks        []Check   `json:"expectations"`
}

// Overview sums up the runs so far.
func (r *Results) Overview() Overview {
	return Overview{Version, r.Name, r.Planned, len(r.Runs), r.Summaries(), r.Checks()}
}

// writeTables writes what other tools read. Volur itself goes by the runs alone.
func (f *Folder) writeTables() error {
	overview := f.Overview()
	return cmp.Or(
		WriteFile(filepath.Join(f.path, "summary.json"), asJSON(overview)),
		WriteFile(filepath.Join(f.path, "summary.csv"), AsCSV(f.summaryRows(overview.Summaries))),
		WriteFile(filepath.Join(f.path, "runs.csv"), AsCSV(f.runRows())),
	)
}

// AsCSV returns a writer of rows.
func AsCSV(rows [][]string) func(io.Writer) error {
	return func(w io.Writer) error {
		out := csv.NewWriter(w)
		for _, row := range rows {
			cells := make([]string, len(row))
			for i, cell := range row {
				cells[i] = textfile.Escape(cell)
			}
			_ = out.Write(cells) // Error has it
		}
		out.Flush()
		return out.Error()
	}
}

// Cell writes a number, or nothing for NaN.
func Cell(value float64) string {
	if math.IsNaN(value) {
		return ""
	}
	return strings.TrimPrefix(strconv.FormatFloat(value, 'g', 9, 64), "+") // +Inf would be taken for a formula
}

// sweepCells returns the values of a point, or with nil the names of their columns.
func (r *Results) sweepCells(point Point) (cells []string) {
	for _, v := range r.Sweep {
		if point == nil {
			cells = append(cells, "sweep."+v.Name)
		} else {
			cells = append(cells, point[v.Name])
		}
	}
	return cells
}

func (r *Results) summaryRows(summaries []Summary) [][]string {
	rows := [][]string{append(r.sweepCells(nil), "runs", "metric", "value", "low", "high", "n")}
	for _, s := range summaries {
		for _, m := range Metrics {
			if e, has := s.Metrics[m.Name]; has {
				rows = append(rows, append(r.sweepCells(s.Point), fmt.Sprint(s.Runs), m.Name, Cell(e.Value), Cell(e.Low), Cell(e.High), fmt.Sprint(e.N)))
			}
		}
	}
	return rows
}

func (r *Results) runRows() [][]string {
	header := append(append([]string{"run"}, r.sweepCells(nil)...), "repeat", "seed", "volur")
	for _, m := range Metrics {
		header = append(header, m.Name)
	}
	rows := [][]string{header}
	for i, run := range r.Runs {
		row := append(append([]string{run.ID}, r.sweepCells(Point{}.With(run.Point))...), fmt.Sprint(run.Repeat), fmt.Sprint(run.Seed), run.Machine.Volur)
		for _, m := range Metrics {
			row = append(row, Cell(m.Of(r.Runs[i:i+1]).Value))
		}
		rows = append(rows, row)
	}
	return rows
}
