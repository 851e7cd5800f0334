package results

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"volur/internal/input/units"
)

// Unit says how the values of a metric are written and read.
type Unit int

// The units.
const (
	Number  Unit = iota
	Share        // from 0 to 1
	Seconds      // a time
	Ratio        // a multiple of the same metric in other runs
)

// Format formats a value for people, with about three significant digits.
func (u Unit) Format(value float64) string {
	switch {
	case math.IsNaN(value):
		return "-"
	case math.IsInf(value, 1):
		return "never"
	case u == Ratio:
		return fmt.Sprintf("%.3f×", value)
	case u == Share && value > 0 && value < 0.00995:
		decimals := 1 - int(math.Floor(math.Log10(value))) // enough for two significant digits
		return strconv.FormatFloat(value, 'f', decimals, 64)
	case u == Share:
		return fmt.Sprintf("%.3f", value)
	case u == Seconds && math.Abs(value) < 0.9995:
		return fmt.Sprintf("%.3g ms", 1e3*value)
	case u == Seconds:
		return fmt.Sprintf("%.2f s", value)
	case math.Abs(value) < 100:
		return fmt.Sprintf("%.3g", value)
	}
	return fmt.Sprintf("%.0f", value)
}

// FormatInterval formats the confidence interval of an estimate, or returns "" if it has none.
func (u Unit) FormatInterval(e Estimate) string {
	if math.IsNaN(e.Low) {
		return ""
	}
	return u.Format(e.Low) + " to " + u.Format(e.High)
}

// parse reads a value of the unit.
func (u Unit) parse(text string) (float64, error) {
	switch {
	case u == Seconds:
		d, err := units.ParseDuration(text)
		return d.Seconds(), err
	case u == Share && strings.Contains(text, "%"):
		return units.ParseProbability(text)
	case u == Ratio:
		text = strings.TrimRight(text, "x× ")
	}
	return units.ParseNumber("number", text)
}
