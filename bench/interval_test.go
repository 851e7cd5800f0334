package bench

import (
	"math"
	"math/rand/v2"
	"testing"
)

// For one median, the bootstrap should give the textbook interval between two order statistics.
func TestTheIntervalOfOneMedianLiesBetweenOrderStatistics(t *testing.T) {
	for want, samples := range map[Interval][]float64{
		{Low: 1, High: 5}: {3, 1, 5, 2, 4},
		{Low: 2, High: 8}: {9, 8, 7, 6, 5, 4, 3, 2, 1},
	} {
		if got := bootstrapInterval([][]float64{samples}, nil); got == nil || *got != want {
			t.Errorf("%v: got %v, want %v", samples, got, want)
		}
	}
}

func TestTheIntervalIsAgainstWhicheverPeerIsBest(t *testing.T) {
	volur := []float64{8, 8, 8, 8, 8}
	steadyPeer := []float64{4, 4, 4, 4, 4}
	noisyPeer := []float64{1, 2, 3, 5, 8}
	got := bootstrapInterval([][]float64{volur}, [][]float64{steadyPeer, noisyPeer})
	if want := (Interval{Low: 1, High: 2}); got == nil || *got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheIntervalUsuallyContainsTheTrueRatio(t *testing.T) {
	const (
		trials    = 100
		trueRatio = 1.5
	)
	random := rand.New(rand.NewPCG(1, 2))
	noisySamples := func(trueMedian float64) [][]float64 {
		samples := make([]float64, MinRepeats)
		for i := range samples {
			samples[i] = trueMedian * math.Exp(0.2*random.NormFloat64())
		}
		return [][]float64{samples}
	}

	contained := 0
	for range trials {
		interval := bootstrapInterval(noisySamples(trueRatio), noisySamples(1))
		if interval.Low <= trueRatio && trueRatio <= interval.High {
			contained++
		}
	}
	t.Logf("%d of %d intervals contain the true ratio", contained, trials)
	if contained < 90 {
		t.Error("the intervals are too narrow")
	}
}

func TestTheSameSamplesGiveTheSameInterval(t *testing.T) {
	numerator := [][]float64{{1.13, 0.76, 1.33, 1.02, 1.21, 1.17, 0.95, 1.09}}
	denominator := [][]float64{{1.01, 0.84, 1.31, 0.99, 1.07, 1.11, 0.91, 1.24}}
	first := bootstrapInterval(numerator, denominator)
	second := bootstrapInterval(numerator, denominator)
	if *first != *second {
		t.Errorf("got %v and then %v", first, second)
	}
}
