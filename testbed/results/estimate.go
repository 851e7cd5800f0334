package results

import (
	"encoding/json"
	"math"
	"slices"
)

// z is the quantile of the normal distribution for a two-sided 95% interval.
const z = 1.959964

// Estimate is the value of a metric, with its 95% confidence interval.
type Estimate struct {
	Value float64
	// Low and High are the ends of the interval. They are NaN if the estimate has no interval.
	Low, High float64
	// N is the number of runs, faults or suspects behind the estimate. If it is 0, there is no value.
	N int
}

// MarshalJSON implements json.Marshaler. It writes null for NaN and infinity, which JSON does not have.
func (e Estimate) MarshalJSON() ([]byte, error) {
	finiteOrNil := func(x float64) *float64 {
		if math.IsNaN(x) || math.IsInf(x, 0) {
			return nil
		}
		return &x
	}
	return json.Marshal(map[string]any{
		"value": finiteOrNil(e.Value),
		"low":   finiteOrNil(e.Low),
		"high":  finiteOrNil(e.High),
		"n":     e.N,
	})
}

// withoutInterval returns an estimate from n samples that has no confidence interval.
func withoutInterval(value float64, n int) Estimate {
	if n == 0 {
		value = math.NaN()
	}
	return Estimate{Value: value, Low: math.NaN(), High: math.NaN(), N: n}
}

// noEstimate returns the estimate from no samples.
func noEstimate() Estimate { return withoutInterval(0, 0) }

// proportion returns successes/trials, with Wilson's score interval.
func proportion(successes, trials int) Estimate {
	n := float64(trials)
	p := float64(successes) / n
	centre := p + z*z/(2*n)
	halfWidth := z * math.Sqrt(p*(1-p)/n+z*z/(4*n*n))
	denominator := 1 + z*z/n

	// Rounding must not take the interval outside 0 to 1, or leave p outside the interval.
	e := withoutInterval(p, trials)
	e.Low = min(e.Value, max(0, (centre-halfWidth)/denominator))
	e.High = max(e.Value, min(1, (centre+halfWidth)/denominator))
	return e
}

// sum returns the sum of the values, with no interval.
func sum(values []float64) Estimate {
	total := 0.0
	for _, value := range values {
		total += value
	}
	return withoutInterval(total, len(values))
}

// mean returns the mean of the values, with Student's t interval.
func mean(values []float64) Estimate {
	e := withoutInterval(sum(values).Value/float64(len(values)), len(values))
	if len(values) < 2 {
		return e
	}

	squares := 0.0
	for _, value := range values {
		deviation := value - e.Value
		squares += deviation * deviation
	}
	halfWidth := studentHalfWidth(squares, len(values))
	e.Low = e.Value - halfWidth
	e.High = e.Value + halfWidth
	if slices.Min(values) >= 0 {
		e.Low = max(0, e.Low) // a time or a load cannot be negative
	}
	return e
}

// ratio returns the sum of values divided by the sum of baselines, where values[i] is paired with
// baselines[i]. Its interval is Student's, by the delta method.
func ratio(values, baselines []float64) Estimate {
	baselineSum := sum(baselines).Value
	if math.IsNaN(baselineSum) || baselineSum <= 0 {
		return noEstimate()
	}
	e := withoutInterval(sum(values).Value/baselineSum, len(values))
	if len(values) < 2 {
		return e
	}

	squares := 0.0
	for i, value := range values {
		residual := value - e.Value*baselines[i]
		squares += residual * residual
	}
	baselineMean := baselineSum / float64(len(values))
	halfWidth := studentHalfWidth(squares, len(values)) / baselineMean
	e.Low = max(0, e.Value-halfWidth)
	e.High = e.Value + halfWidth
	return e
}

// studentHalfWidth returns half the width of the 95% interval for the mean of some samples, given the sum
// of their squared deviations.
func studentHalfWidth(squares float64, samples int) float64 {
	n := float64(samples)
	standardError := math.Sqrt(squares / (n - 1) / n)
	return studentT(samples-1) * standardError
}

// studentT returns the quantile of Student's t distribution for a two-sided 95% interval.
func studentT(degreesOfFreedom int) float64 {
	table := [...]float64{12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262}
	if degreesOfFreedom <= len(table) {
		return table[degreesOfFreedom-1]
	}
	// Beyond the table, use Fisher's expansion.
	v := float64(degreesOfFreedom)
	return z + (z*z*z+z)/(4*v) + (5*math.Pow(z, 5)+16*z*z*z+3*z)/(96*v*v)
}

// median returns the median of the values. Its interval runs between the two innermost ranks that contain
// the true median with a chance of at least 95%. That needs at least six values.
func median(values []float64) Estimate {
	n := len(values)
	if n == 0 {
		return noEstimate()
	}
	sorted := slices.Sorted(slices.Values(values))
	e := withoutInterval((sorted[(n-1)/2]+sorted[n/2])/2, n)

	// The number of values below the true median is binomial. logChance is the log of the chance that it is
	// exactly rank, and tail is the chance that it is at most rank.
	logChance := -float64(n) * math.Ln2
	tail := math.Exp(logChance)
	for rank := 0; tail <= 0.025; rank++ {
		e.Low = sorted[rank]
		e.High = sorted[n-1-rank]
		logChance += math.Log(float64(n-rank) / float64(rank+1))
		tail += math.Exp(logChance)
	}
	return e
}
