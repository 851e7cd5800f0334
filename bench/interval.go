package bench

import "math/rand/v2"

// MinRepeats is how many samples each system needs for a confidence interval. With five, the true median lies outside
// their whole range in 6% of all runs. With four, that happens in 12%.
const MinRepeats = 5

// Interval is a 95% confidence interval.
type Interval struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// bootstrapInterval returns the confidence interval of ratioOfMedians, by the percentile bootstrap. It resamples each
// system's samples many times, and takes the middle 95% of the ratios that result. The seed is fixed, so the same
// samples always give the same interval.
//
// It returns nil if a system has fewer than MinRepeats samples, or if the interval is not finite.
func bootstrapInterval(numerator, denominator [][]float64) *Interval {
	const resamples = 10_000
	if !hasEnoughRepeats(numerator) || !hasEnoughRepeats(denominator) {
		return nil
	}

	random := rand.New(rand.NewPCG(1, 0))
	ratios := make([]float64, resamples)
	for i := range ratios {
		ratios[i] = ratioOfMedians(resample(numerator, random), resample(denominator, random))
	}

	interval := &Interval{Low: quantile(ratios, 0.025), High: quantile(ratios, 0.975)}
	if !isFinite(interval.Low) || !isFinite(interval.High) {
		return nil
	}
	return interval
}

func hasEnoughRepeats(bySystem [][]float64) bool {
	for _, samples := range bySystem {
		if len(samples) < MinRepeats {
			return false
		}
	}
	return true
}

// resample draws, for each system, as many samples as it has from its own samples, with replacement.
func resample(bySystem [][]float64, random *rand.Rand) [][]float64 {
	drawn := make([][]float64, len(bySystem))
	for system, samples := range bySystem {
		drawn[system] = make([]float64, len(samples))
		for i := range samples {
			drawn[system][i] = samples[random.IntN(len(samples))]
		}
	}
	return drawn
}
