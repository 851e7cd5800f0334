package results

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestIntervalsMatchTheTextbooks(t *testing.T) {
	thirtyToOne := make([]float64, 30)
	for i := range thirtyToOne {
		thirtyToOne[i] = float64(30 - i)
	}
	for name, c := range map[string]struct {
		got              Estimate
		value, low, high float64
	}{
		"8 of 10":      {proportion(8, 10), 0.8, 0.4902, 0.9433},
		"30 of 30":     {proportion(30, 30), 1, 0.8865, 1},
		"mean of 3":    {mean([]float64{1, 2, 3}), 2, 0, 4.4843},
		"mean of 30":   {mean(thirtyToOne), 15.5, 12.2127, 18.7873},
		"median of 30": {median(thirtyToOne), 15.5, 10, 21},
	} {
		difference := math.Abs(c.got.Value-c.value) + math.Abs(c.got.Low-c.low) + math.Abs(c.got.High-c.high)
		if difference > 1e-3 {
			t.Errorf("%s: got %+v, want %v (%v to %v)", name, c.got, c.value, c.low, c.high)
		}
	}

	if got := median(thirtyToOne[:5]); !math.IsNaN(got.Low) {
		t.Errorf("the median of five values has an interval: %+v", got)
	}
	if got := proportion(0, 0); got.N != 0 {
		t.Errorf("the proportion of no trials has a value: %+v", got)
	}
}

func TestIntervalsContainTheTrueValueNineteenTimesInTwenty(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for _, estimate := range []estimator{mean, median} {
		contained := 0
		for range 2000 {
			samples := make([]float64, 17)
			for i := range samples {
				samples[i] = random.NormFloat64()
			}
			if e := estimate(samples); e.Low < 0 && e.High > 0 {
				contained++
			}
		}
		if contained < 1870 || contained > 1930 {
			t.Errorf("%d of 2000 intervals contain 0, want about 1900", contained)
		}
	}
}
