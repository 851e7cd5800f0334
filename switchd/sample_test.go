package switchd

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestEachClientGetsThePeakSinceItsOwnLastSample(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		all := rapid.SliceOfN(rapid.Uint64Range(0, 50), 1, maxRecentPeaks).Draw(t, "peaks")
		var peaks recentPeaks
		for i, bytes := range all {
			peaks.add(time.Duration(i+1), bytes)
		}
		since := rapid.IntRange(0, len(all)-1).Draw(t, "since")
		want := slices.Max(all[since:])
		if got := peaks.since(time.Duration(since)); got != want {
			t.Fatalf("got %d, want %d", got, want)
		}
	})
}
