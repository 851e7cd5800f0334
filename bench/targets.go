package bench

import (
	"math"
	"slices"
)

// Verdict says whether a goal was reached, given the noise of the measurements.
type Verdict string

// The verdicts.
const (
	// Met means that the whole confidence interval is better than the goal.
	Met Verdict = "met"
	// Level means that the confidence interval contains the goal, so any difference is within the noise.
	Level Verdict = "level"
	// Missed means that the whole confidence interval is worse than the goal.
	Missed Verdict = "missed"
	// Undecided means that there is no confidence interval, usually because there were too few repeats.
	Undecided Verdict = "undecided"
)

// Target says how a benchmark's results stand to one of the project's goals.
type Target struct {
	What string `json:"what"`
	// Value is a median, or a ratio of two medians.
	Value float64 `json:"value"`
	// Bound is the lowest that Value should be or, with AtMost, the highest.
	Bound  float64 `json:"bound"`
	AtMost bool    `json:"at_most"`
	// Met says whether Value itself keeps to Bound. Unlike Verdict, it takes no account of noise.
	Met bool `json:"met"`
	// Interval is the confidence interval of Value. It is nil if the verdict is Undecided.
	Interval *Interval `json:"interval,omitempty"`
	// Verdict compares Interval with Bound. Older reports have neither a verdict nor an interval.
	Verdict Verdict `json:"verdict,omitempty"`
}

// Judge adds a Target for each goal for which the report has all figures.
func (r *Report) Judge() {
	for _, g := range goals {
		numerator, hasNumerator := r.samplesOf(g.figure)
		denominator, hasDenominator := r.samplesOf(g.over)
		if !hasNumerator || !hasDenominator {
			continue
		}
		value := ratioOfMedians(numerator, denominator)
		if !isFinite(value) {
			continue
		}

		interval := bootstrapInterval(numerator, denominator)
		r.Targets = append(r.Targets, Target{
			What:     g.what,
			Value:    value,
			Bound:    g.bound,
			AtMost:   g.atMost,
			Met:      g.allows(value),
			Interval: interval,
			Verdict:  g.verdictOn(interval),
		})
	}
}

func (g goal) verdictOn(interval *Interval) Verdict {
	switch {
	case interval == nil:
		return Undecided
	case interval.Low <= g.bound && g.bound <= interval.High:
		return Level
	case g.allows(interval.Low):
		return Met
	}
	return Missed
}

func (g goal) allows(value float64) bool {
	if g.atMost {
		return value <= g.bound
	}
	return value >= g.bound
}

// samplesOf returns the samples of each system that s selects. It reports false if any system was not measured.
func (r *Report) samplesOf(s selector) (bySystem [][]float64, ok bool) {
	for _, system := range s.systems {
		i := slices.IndexFunc(r.Results, func(result Result) bool {
			return result.Scenario == s.scenario && result.System == system
		})
		if i < 0 || len(r.Results[i].Metrics[s.metric].Samples) == 0 {
			return nil, false
		}
		bySystem = append(bySystem, r.Results[i].Metrics[s.metric].Samples)
	}
	return bySystem, true
}

// ratioOfMedians divides the highest median among some systems' samples by the highest among other systems' samples.
// If the denominator has no system, it divides by 1.
func ratioOfMedians(numerator, denominator [][]float64) float64 {
	if len(denominator) == 0 {
		return highestMedian(numerator)
	}
	return highestMedian(numerator) / highestMedian(denominator)
}

func highestMedian(bySystem [][]float64) float64 {
	highest := math.Inf(-1)
	for _, samples := range bySystem {
		highest = max(highest, median(samples))
	}
	return highest
}

func isFinite(value float64) bool { return !math.IsNaN(value) && !math.IsInf(value, 0) }
