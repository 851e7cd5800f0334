package results

import (
	"encoding/json"
	"math"
	"slices"
)

// z is the normal quantile of a two-sided 95% interval.
const z = 1.959964

// Estimate is a figure and its 95% confidence interval, whose ends are NaN where it has none.
type Estimate struct {
	Value, Low, High float64
	// N is how many runs, faults or suspects it rests on. If that is 0, there is no value.
	N int
}

// MarshalJSON writes null for what is not a finite number.
func (e Estimate) MarshalJSON() ([]byte, error) {
	finite := func(x float64) *float64 {
		if math.IsNaN(x) || math.IsInf(x, 0) {
			return nil
		}
		return &x
	}
	return json.Marshal(map[string]any{"value": finite(e.Value), "low": finite(e.Low), "high": finite(e.High), "n": e.N})
}

func bare(value float64, n int) Estimate {
	if n == 0 {
		value = math.NaN()
	}
	return Estimate{value, math.NaN(), math.NaN(), n}
}

// share has Wilson's interval.
func share(hits, of int) Estimate {
	n := float64(of)
	e := bare(float64(hits)/n, of)
	middle := e.Value + z*z/(2*n)
	half := z * math.Sqrt(e.Value*(1-e.Value)/n+z*z/(4*n*n))
	e.Low = min(e.Value, max(0, (middle-half)/(1+z*z/n)))
	e.High = max(e.Value, min(1, (middle+half)/(1+z*z/n)))
	return e
}

func sum(values []float64) Estimate {
	total := 0.0
	for _, value := range values {
		total += value
	}
	return bare(total, len(values))
}

// mean has Student's interval.
func mean(values []float64) Estimate {
	n := float64(len(values))
	e, squares := bare(sum(values).Value/n, len(values)), 0.0
	for _, value := range values {
		squares += (value - e.Value) * (value - e.Value)
	}
	if len(values) > 1 {
		half := student(len(values)-1) * math.Sqrt(squares/(n-1)/n)
		e.Low, e.High = e.Value-half, e.Value+half
		if slices.Min(values) >= 0 {
			e.Low = max(0, e.Low) // no time or load is below that
		}
	}
	return e
}

// ratio is that of the sums of paired values. Its interval is Student's, by the delta method.
func ratio(values, bases []float64) Estimate {
	total := sum(bases).Value
	if !(total > 0) {
		return bare(0, 0)
	}
	e := bare(sum(values).Value/total, len(values))
	n := float64(len(values))
	if len(values) > 1 {
		squares := 0.0
		for i, value := range values {
			squares += (value - e.Value*bases[i]) * (value - e.Value*bases[i])
		}
		half := student(len(values)-1) * math.Sqrt(squares/(n-1)/n) / (total / n)
		e.Low, e.High = max(0, e.Value-half), e.Value+half
	}
	return e
}

// student is the t quantile that goes with z. Beyond the table it is Fisher's expansion.
func student(freedom int) float64 {
	if table := [...]float64{12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262}; freedom <= len(table) {
		return table[freedom-1]
	}
	v := float64(freedom)
	return z + (z*z*z+z)/(4*v) + (5*math.Pow(z, 5)+16*z*z*z+3*z)/(96*v*v)
}

// median has the interval between the ranks that hold it with 95% or more, which takes six values.
func median(values []float64) Estimate {
	n := len(values)
	if n == 0 {
		return bare(0, 0)
	}
	sorted := slices.Sorted(slices.Values(values))
	e := bare((sorted[(n-1)/2]+sorted[n/2])/2, n)
	logChance := -float64(n) * math.Ln2
	for rank, below := 0, math.Exp(logChance); below <= 0.025; rank++ {
		e.Low, e.High = sorted[rank], sorted[n-1-rank]
		logChance += math.Log(float64(n-rank) / float64(rank+1))
		below += math.Exp(logChance)
	}
	return e
}
