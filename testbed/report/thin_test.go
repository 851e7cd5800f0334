package report

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestThinningKeepsEachColumnsExtremes(t *testing.T) {
	const columnWidth = 50
	property.Check(t, func(t *rapid.T) {
		var all stroke
		for i, value := range rapid.SliceOfN(rapid.Float64Range(-1e6, 1e6), 1, 500).Draw(t, "values") {
			all = append(all, sample{float64(i), value})
		}
		kept := all.thinned(columnWidth)
		for column := range slices.Chunk(all, columnWidth) {
			isOutside := func(s sample) bool { return s.time < column[0].time || s.time > column[len(column)-1].time }
			own := slices.DeleteFunc(slices.Clone(kept), isOutside)
			for _, s := range column {
				hasHigher := slices.ContainsFunc(own, func(k sample) bool { return k.value >= s.value })
				hasLower := slices.ContainsFunc(own, func(k sample) bool { return k.value <= s.value })
				if !hasHigher || !hasLower || len(own) > 4 {
					t.Fatalf("%v is not within %v, or those are too many", s, own)
				}
			}
		}
	})
}

// eachSecond returns a sample for each value, a second apart. It leaves out the values below 0.
func eachSecond(values ...float64) (samples []sample) {
	for i, value := range values {
		if value >= 0 || math.IsNaN(value) {
			samples = append(samples, sample{float64(i), value})
		}
	}
	return samples
}

func TestALineBreaksWhereValuesAreMissingOrOverdue(t *testing.T) {
	var got []span
	for _, s := range strokesOf(eachSecond(1, 1, math.NaN(), 1, 1, -1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, 9), 0.01) {
		got = append(got, span{s[0].time, s[len(s)-1].time})
	}
	if want := []span{{0, 1}, {3, 10}, {16, 16}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAStateHoldsUnlessItsPollIsOverdue(t *testing.T) {
	for name, c := range map[string]struct {
		samples []sample
		want    [][]span
	}{
		"polled":       {eachSecond(0, 0, 0, 0, -1, -1, -1, -1, -1, 1, 1, 1), [][]span{{{0, 4}}, {{9, 12}}}},
		"only changes": {eachSecond(0, 1, 0, 1, 0, 1), [][]span{{{0, 1}, {2, 3}, {4, 5}}, {{1, 2}, {3, 4}, {5, 12}}}},
		"unknown":      {eachSecond(0, math.NaN(), 1), [][]span{{{0, 1}}, {{2, 12}}}},
	} {
		if got := spansOf(c.samples, 2, 12, 0.01); !slices.EqualFunc(got, c.want, slices.Equal) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
