package reading

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestSummaries(t *testing.T) {
	want := map[string]float64{
		"last": 2, "first": 3, "count": 5, "sum": 20, "mean": 4, "min": 1, "max": 11,
		"p50": 3, "p90": 11, "p99": 11, "changes": 3,
	}
	for _, summary := range Summaries {
		if got, ok := Summarize(summary, []float64{3, 3, 11, 1, 2}); !ok || got != want[summary] {
			t.Errorf("%s is %v, not %v", summary, got, want[summary])
		}
		got, ok := Summarize(summary, nil)
		if got != 0 || ok != slices.Contains([]string{"count", "sum", "changes"}, summary) {
			t.Errorf("%s of nothing is %v, %v", summary, got, ok)
		}
	}
}

func TestAPercentileIsTheLeastValueThatCoversItsShare(t *testing.T) {
	property.Check(t, func(r *rapid.T) {
		values := rapid.SliceOfN(rapid.Float64Range(-9, 9), 1, 200).Draw(r, "values")
		for summary, percent := range map[string]int{"p50": 50, "p90": 90, "p99": 99} {
			got, _ := Summarize(summary, values)
			below := len(slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v >= got }))
			upTo := len(slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v > got }))
			if 100*below >= percent*len(values) || 100*upTo < percent*len(values) {
				r.Fatalf("%s is %v", summary, got)
			}
		}
	})
}
