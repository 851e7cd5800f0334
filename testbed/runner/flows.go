package runner

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"time"

	"volur/testbed/results"
	"volur/testbed/workload"
)

const (
	// Flows are small and large by their sizes before shrinking, as in the literature.
	smallBelow, largeAbove = 100e3, 10e6
	// A run is not faithful if more than a few flows, and over a share, begin later than the tolerance times the scale.
	mostLateShare, mostLateFlows = 0.02, 20
	tolerance, leastTolerance    = 200 * time.Microsecond, 10 * time.Millisecond
)

func (t *trial) recordFlows(outcome workload.Outcome) error {
	if len(t.Traffic) == 0 {
		return nil
	}
	t.measureFlows(outcome)
	t.checkPace(outcome.Results)
	rows := [][]string{{"workload", "start", "src", "dst", "sport", "bytes", "late", "fct", "error"}}
	for _, r := range outcome.Results {
		took, problem := results.Cell(r.Took.Seconds()), ""
		if r.Problem != "" {
			took, problem = "", r.Problem
		} else if r.Took == 0 {
			took, problem = "", "unfinished"
		}
		rows = append(rows, []string{
			fmt.Sprint(r.Traffic + 1), results.Cell(r.Start.Seconds()), t.Topology.Hosts[r.Src].Name, t.Topology.Hosts[r.Dst].Name,
			fmt.Sprint(r.SrcPort), fmt.Sprint(r.Bytes), results.Cell(r.Late.Seconds()), took, problem,
		})
	}
	return results.WriteFile(filepath.Join(t.folder, "flows.csv"), results.AsCSV(rows))
}

func (t *trial) measureFlows(outcome workload.Outcome) {
	times, values := map[string][]float64{}, t.run.Values
	timed := slices.DeleteFunc(slices.Clone(outcome.Results), func(r workload.Result) bool { return r.Start < t.Warmup })
	for _, r := range timed {
		for key, belongs := range map[string]bool{results.MeanFCT: true, results.SmallFCT: r.Unshrunk < smallBelow, results.LargeFCT: r.Unshrunk > largeAbove} {
			if belongs && r.Took > 0 {
				times[key] = append(times[key], r.Took.Seconds())
			}
		}
	}
	for key, seconds := range times {
		for _, took := range seconds {
			values[key] += took / float64(len(seconds))
		}
	}
	all := slices.Sorted(slices.Values(times[results.MeanFCT]))
	values[results.Offered], values[results.Load] = outcome.Offered, outcome.Achieved
	values[results.Flows], values[results.Unfinished] = float64(len(timed)), float64(len(timed)-len(all))
	if len(all) == 0 {
		return
	}
	at := func(quantile float64) float64 { return all[int(math.Ceil(quantile*float64(len(all))))-1] }
	values[results.MedianFCT], values[results.TailFCT] = at(0.5), at(0.99)
	for _, quantile := range results.Quantiles {
		t.run.Completion = append(t.run.Completion, at(quantile))
	}
}

func (t *trial) checkPace(flows []workload.Result) {
	late := 0
	refused := 0
	limit := max(leastTolerance, tolerance*time.Duration(t.Lab.Scale))
	for _, r := range flows {
		if r.WasRefused {
			refused++
		} else if r.Late > limit {
			late++
		}
	}
	if late > mostLateFlows && float64(late) > mostLateShare*float64(len(flows)) {
		t.run.Problems = append(t.run.Problems, fmt.Sprintf("%d of %d flows began more than %v late", late, len(flows), limit))
	}
	if refused > 0 {
		t.run.Problems = append(t.run.Problems, fmt.Sprintf("the machine had no socket or port for %d flows", refused))
	}
	t.run.Faithful = len(t.run.Problems) == 0
}
