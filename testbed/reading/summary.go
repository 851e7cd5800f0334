package reading

import (
	"math"
	"slices"
)

// Summaries names the ways to make one number of a series.
var Summaries = []string{"last", "first", "count", "sum", "mean", "min", "max", "p50", "p90", "p99", "changes"}

var percentiles = map[string]float64{"min": 0, "p50": 50, "p90": 90, "p99": 99, "max": 100}

// Summarize returns one of the Summaries of values. Of no values there are only a count, a sum and changes.
// A percentile is one of the values, by the method of the nearest rank.
func Summarize(summary string, values []float64) (value float64, ok bool) {
	var sum float64
	for _, v := range values {
		sum += v
	}
	switch summary {
	case "count":
		return float64(len(values)), true
	case "sum":
		return sum, true
	case "changes":
		return float64(max(0, len(slices.Compact(slices.Clone(values)))-1)), true
	}
	if len(values) == 0 {
		return 0, false
	}
	switch summary {
	case "first":
		return values[0], true
	case "last":
		return values[len(values)-1], true
	case "mean":
		return sum / float64(len(values)), true
	}
	percent, ok := percentiles[summary]
	if !ok {
		return 0, false
	}
	rank := int(math.Ceil(percent * float64(len(values)) / 100))
	return slices.Sorted(slices.Values(values))[max(rank, 1)-1], true
}
