package report

import (
	"cmp"
	"math"
	"slices"
)

// columns is how many slices of time a timeline tells apart. Each is narrower than its lines are thick.
const columns = 800

// A sample is a value at a time, in seconds.
type sample struct {
	time, value float64
}

// A stroke is samples that follow one another without a gap.
type stroke []sample

// A program may print any number. The arithmetic of axes holds for sizes between these two, and for zero.
const (
	tiniest = 1e-100
	hugest  = 1e100
)

func drawable(x float64) float64 {
	if math.Abs(x) < tiniest {
		return 0
	}
	return max(-hugest, min(x, hugest))
}

// inOrder pairs times with values, and sorts them by time.
func inOrder(times, values []float64) []sample {
	samples := make([]sample, len(values))
	for i, value := range values {
		samples[i] = sample{drawable(times[i]), drawable(value)}
	}
	slices.SortStableFunc(samples, func(a, b sample) int { return cmp.Compare(a.time, b.time) })
	return samples
}

// usualStep returns a time that three quarters of the steps between samples do not exceed.
func usualStep(samples []sample) float64 {
	if len(samples) < 2 {
		return 0
	}
	steps := make([]float64, len(samples)-1)
	for i := range steps {
		steps[i] = samples[i+1].time - samples[i].time
	}
	slices.Sort(steps)
	return steps[3*len(steps)/4]
}

// longestStep returns the longest time between samples that is not a gap. columnWidth is in seconds.
func longestStep(samples []sample, columnWidth float64) float64 {
	return max(4*usualStep(samples), 3*columnWidth)
}

// strokesOf splits samples where a value is missing or none came for unusually long, and thins each part.
func strokesOf(samples []sample, columnWidth float64) (strokes []stroke) {
	longest := longestStep(samples, columnWidth)
	var current stroke
	isAfterMissing := false
	for _, s := range samples {
		if math.IsNaN(s.value) {
			isAfterMissing = true
			continue
		}
		if len(current) > 0 {
			// A gap that is narrower than a column would not show, and there can be any number of those.
			step := s.time - current[len(current)-1].time
			if step > longest || (isAfterMissing && step >= columnWidth) {
				strokes = append(strokes, current.thinned(columnWidth))
				current = nil
			}
		}
		current = append(current, s)
		isAfterMissing = false
	}
	if len(current) > 0 {
		strokes = append(strokes, current.thinned(columnWidth))
	}
	return strokes
}

// thinned keeps the first, lowest, highest and last sample of each column. A line through them covers the same pixels
// as a line through all (Jugel et al., "M4", VLDB 2014).
func (s stroke) thinned(columnWidth float64) (kept stroke) {
	columnOf := func(i int) float64 { return math.Floor(s[i].time / columnWidth) }
	for first := 0; first < len(s); {
		lowest := first
		highest := first
		next := first + 1
		for ; next < len(s) && columnOf(next) == columnOf(first); next++ {
			if s[next].value < s[lowest].value {
				lowest = next
			}
			if s[next].value > s[highest].value {
				highest = next
			}
		}
		for _, i := range slices.Compact([]int{first, min(lowest, highest), max(lowest, highest), next - 1}) {
			kept = append(kept, s[i])
		}
		first = next
	}
	return kept
}

// A span is a stretch of time, in seconds.
type span struct {
	from, to float64
}

// spansOf returns when a series of states was in each of them. A state holds until the next sample, and the last
// until end. But if the states were polled, which shows in their repeating, a poll that is overdue is a gap.
func spansOf(samples []sample, states int, end, columnWidth float64) [][]span {
	repeats := 0
	for i := 1; i < len(samples); i++ {
		if samples[i].value == samples[i-1].value {
			repeats++
		}
	}
	wasPolled := 2*repeats >= len(samples)
	usual := usualStep(samples)
	longest := longestStep(samples, columnWidth)

	spans := make([][]span, states)
	for i, s := range samples {
		if math.IsNaN(s.value) {
			continue
		}
		held := span{s.time, max(s.time, end)}
		if i+1 < len(samples) {
			held.to = samples[i+1].time
		}
		if wasPolled && held.to-held.from > longest {
			held.to = held.from + usual
		}

		own := &spans[int(s.value)]
		if last := len(*own) - 1; last >= 0 && held.from-(*own)[last].to < columnWidth {
			(*own)[last].to = held.to
		} else {
			*own = append(*own, held)
		}
	}
	return spans
}
