package report

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/plot"

	"volur/testbed/results"
)

// A valueAxis is the vertical axis of a panel.
type valueAxis struct {
	low, high float64
	isLog     bool
}

// valueAxisFor returns an axis that holds some curves, and zero. But if a few peaks would flatten all else, as a
// timeout does to latencies, the axis is logarithmic.
func valueAxisFor(curves []curve) valueAxis {
	const maxPeakToMedian = 50
	var values []float64
	hasPeaks := false
	for _, c := range curves {
		hasPeaks = hasPeaks || len(c.peaks) > 0
		for _, s := range slices.Concat(slices.Concat(c.strokes, c.peaks)...) {
			values = append(values, s.value)
		}
	}
	if len(values) == 0 {
		return valueAxis{high: 1}
	}
	slices.Sort(values)
	lowest := values[0]
	highest := values[len(values)-1]
	if lowest > 0 && highest > maxPeakToMedian*values[len(values)/2] && !hasPeaks {
		return valueAxis{low: powerOfTen(lowest, math.Floor), high: 1.5 * highest, isLog: true}
	}

	const headroom = 1.08
	axis := valueAxis{low: headroom * min(0, lowest), high: headroom * max(0, highest)}
	if axis.high == axis.low {
		axis.high = 1
	}
	return axis
}

// share returns how far up the axis a value lies, from 0 to 1.
func (a valueAxis) share(value float64) float64 {
	if a.isLog {
		return (math.Log(value) - math.Log(a.low)) / (math.Log(a.high) - math.Log(a.low))
	}
	return (value - a.low) / (a.high - a.low)
}

// ticks returns the axis's ticks. Their labels carry the unit.
func (a valueAxis) ticks(unit results.Unit) (ticks []plot.Tick) {
	const maxSteps = 5
	if !a.isLog {
		ticks = roundTicks(a.low, a.high, maxSteps)
	} else {
		lowest := math.Round(math.Log10(a.low))
		highest := math.Log10(a.high)
		for power := lowest; power <= highest; power += math.Ceil((highest - lowest) / maxSteps) {
			ticks = append(ticks, plot.Tick{Value: math.Pow(10, power)})
		}
	}
	for i, tick := range ticks {
		magnitude := max(a.high, -a.low)
		if a.isLog {
			magnitude = tick.Value
		}
		name, factor := displayUnit(unit, magnitude)
		ticks[i].Label = fmt.Sprintf("%.6g", factor*tick.Value)
		if hasMultiples(unit) {
			ticks[i].Label += " " + name
		}
	}
	return ticks
}

// multiples has the names of some units' multiples, each a thousand times the one before, and the size of the first.
var multiples = map[results.Unit]struct {
	first float64
	names []string
}{
	results.Seconds:       {1e-6, []string{"µs", "ms", "s"}},
	results.BitsPerSecond: {1, []string{"bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"}},
	results.Bytes:         {1, []string{"B", "KB", "MB", "GB", "TB"}},
}

func hasMultiples(unit results.Unit) bool { return multiples[unit].names != nil }

// displayUnit returns the multiple of a unit that suits values up to some magnitude, and the factor that converts
// them. The name is "" for a plain number.
func displayUnit(unit results.Unit, magnitude float64) (name string, factor float64) {
	if unit == results.Share {
		return "", 1
	}
	if !hasMultiples(unit) {
		return string(unit), 1
	}
	size := multiples[unit].first
	names := multiples[unit].names
	for len(names) > 1 && magnitude >= 999.5*size {
		size *= 1000
		names = names[1:]
	}
	return names[0], 1 / size
}

// roundTicks returns the ticks in a range, in at most maxSteps steps. A step is 1, 2 or 5 times a power of ten.
func roundTicks(lowest, highest, maxSteps float64) (ticks []plot.Tick) {
	length := highest - lowest
	step := powerOfTen(length/maxSteps, math.Floor)
	for _, factor := range []float64{2, 2.5, 2} { // from 1 to 2, 5 and 10
		if length/step > maxSteps {
			step *= factor
		}
	}
	first := math.Ceil(lowest / step)
	for i := 0.0; i <= maxSteps && step > 0 && (first+i)*step <= highest; i++ {
		value := (first + i) * step
		ticks = append(ticks, plot.Tick{Value: value, Label: fmt.Sprintf("%.6g", value)})
	}
	return ticks
}

// powerOfTen rounds x to a power of ten: down with math.Floor, or up with math.Ceil.
func powerOfTen(x float64, round func(float64) float64) float64 {
	return math.Pow(10, round(math.Log10(x)))
}
