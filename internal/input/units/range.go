package units

import (
	"cmp"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"volur/internal/input"
)

// A Range is a range to draw a value from, uniformly. A single value is a range whose ends are equal.
type Range[T time.Duration | float64] struct {
	Low, High T
}

// RangeParser turns a parser of one value into a parser that also takes a range, such as 1s..3s.
func RangeParser[T time.Duration | float64](parse func(string) (T, error)) func(string) (Range[T], error) {
	return func(text string) (Range[T], error) {
		lowText, highText, isRange := strings.Cut(text, "..")
		if !isRange {
			highText = lowText
		}
		low, lowErr := parse(strings.TrimSpace(lowText))
		high, highErr := parse(strings.TrimSpace(highText))
		if err := cmp.Or(lowErr, highErr); err != nil {
			return Range[T]{}, err
		}
		if low > high {
			return Range[T]{}, input.Errorf("the range %q runs backwards: put the lower end first", text)
		}
		return Range[T]{Low: low, High: high}, nil
	}
}

// ParseProbabilityRange parses a probability, or a range of them such as 0..0.01%.
func ParseProbabilityRange(text string) (Range[float64], error) {
	return RangeParser(ParseProbability)(text)
}

// Draw draws a value. It takes one number from random, even if the range is a single value.
func (r Range[T]) Draw(random *rand.Rand) T {
	return r.Low + T(random.Float64()*float64(r.High-r.Low))
}

// DrawRounded is Draw, rounded to three digits so that people can read it. A single value stays as it is.
func DrawRounded(r Range[float64], random *rand.Rand) float64 {
	value := r.Draw(random)
	if r.Low < r.High {
		value, _ = strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	}
	return value
}
