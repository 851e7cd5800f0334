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

// As in the literature, a flow is small below maxSmallBytes and large above minLargeBytes. Both apply to its
// size before shrinking.
const (
	maxSmallBytes = 100e3
	minLargeBytes = 10e6
)

const (
	// A flow is late if it starts more than lateTolerance times the scale after it was due, and also more
	// than minLateTolerance after.
	lateTolerance    = 200 * time.Microsecond
	minLateTolerance = 10 * time.Millisecond
	// A run is not faithful if its late flows exceed both maxLateFlows and maxLateShare of all its flows.
	maxLateFlows = 20
	maxLateShare = 0.02
)

// recordFlows records the metrics of the workload's flows, and writes flows.csv.
func (r *activeRun) recordFlows(outcome workload.Outcome) error {
	if len(r.Traffic) == 0 {
		return nil
	}
	r.record.Values[results.Offered] = outcome.Offered
	r.record.Values[results.Load] = outcome.Achieved
	r.recordCompletionTimes(outcome.Results)
	r.checkFlowsStartedOnTime(outcome.Results)
	return r.writeFlowsCSV(outcome.Results)
}

// recordCompletionTimes records the number and the completion times of the flows that started after the warmup.
func (r *activeRun) recordCompletionTimes(flows []workload.FlowResult) {
	var all, small, large []float64
	unfinished := 0
	for _, flow := range flows {
		if flow.Start < r.Warmup {
			continue
		}
		if flow.CompletionTime <= 0 {
			unfinished++
			continue
		}
		seconds := flow.CompletionTime.Seconds()
		all = append(all, seconds)
		if flow.UnshrunkBytes < maxSmallBytes {
			small = append(small, seconds)
		}
		if flow.UnshrunkBytes > minLargeBytes {
			large = append(large, seconds)
		}
	}

	values := r.record.Values
	values[results.Flows] = float64(len(all) + unfinished)
	values[results.Unfinished] = float64(unfinished)
	r.recordMean(results.MeanFCT, all)
	r.recordMean(results.SmallFCT, small)
	r.recordMean(results.LargeFCT, large)
	if len(all) == 0 {
		return
	}

	slices.Sort(all)
	values[results.MedianFCT] = quantile(all, 0.5)
	values[results.TailFCT] = quantile(all, 0.99)
	for _, share := range results.Quantiles {
		r.record.FCTQuantiles = append(r.record.FCTQuantiles, quantile(all, share))
	}
}

// recordMean records the mean of some samples as a metric. With no samples, the metric stays unset.
func (r *activeRun) recordMean(metric string, samples []float64) {
	for _, sample := range samples {
		r.record.Values[metric] += sample / float64(len(samples))
	}
}

// quantile returns a quantile of sorted values, by the nearest-rank method.
func quantile(sorted []float64, share float64) float64 {
	rank := int(math.Ceil(share * float64(len(sorted))))
	return sorted[rank-1]
}

// checkFlowsStartedOnTime marks the run as not faithful if the machine started too many flows late, or could
// not start some at all.
func (r *activeRun) checkFlowsStartedOnTime(flows []workload.FlowResult) {
	tolerance := max(minLateTolerance, lateTolerance*time.Duration(r.Lab.Scale))
	var late, outOfSockets int
	for _, flow := range flows {
		if flow.OutOfSockets {
			outOfSockets++
		} else if flow.Late > tolerance {
			late++
		}
	}

	if late > maxLateFlows && float64(late) > maxLateShare*float64(len(flows)) {
		problem := fmt.Sprintf("%d of %d flows began more than %v late", late, len(flows), tolerance)
		r.record.Problems = append(r.record.Problems, problem)
	}
	if outOfSockets > 0 {
		problem := fmt.Sprintf("the machine had no socket or port for %d flows", outOfSockets)
		r.record.Problems = append(r.record.Problems, problem)
	}
	r.record.Faithful = len(r.record.Problems) == 0
}

func (r *activeRun) writeFlowsCSV(flows []workload.FlowResult) error {
	rows := [][]string{{"workload", "start", "src", "dst", "sport", "bytes", "late", "fct", "error"}}
	for _, flow := range flows {
		var completionTime, problem string
		switch {
		case flow.Problem != "":
			problem = flow.Problem
		case flow.CompletionTime == 0:
			problem = "unfinished"
		default:
			completionTime = results.NumberCell(flow.CompletionTime.Seconds())
		}
		rows = append(rows, []string{
			fmt.Sprint(flow.Traffic + 1),
			results.NumberCell(flow.Start.Seconds()),
			r.Topology.Hosts[flow.Src].Name,
			r.Topology.Hosts[flow.Dst].Name,
			fmt.Sprint(flow.SrcPort),
			fmt.Sprint(flow.Bytes),
			results.NumberCell(flow.Late.Seconds()),
			completionTime,
			problem,
		})
	}
	return results.WriteCSV(filepath.Join(r.folder, "flows.csv"), rows)
}
