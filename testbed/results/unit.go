package results

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
)

// Unit says how the values of a metric are written and read. Any text but the constants below, such as "ops/s", is
// only written after the number.
type Unit string

// The units.
const (
	Number        Unit = ""
	Share         Unit = "share" // from 0 to 1
	Seconds       Unit = InSeconds
	BitsPerSecond Unit = InBitsPerSecond
	Bytes         Unit = InBytes
	Ratio         Unit = "ratio" // a multiple of the same metric in other runs
)

// multiples has the units in which a program may print a quantity, as multiples of the unit that results use.
var multiples = map[string]struct {
	unit   Unit
	factor float64
}{
	"%":      {Share, 0.01},
	"ns":     {Seconds, 1e-9},
	"us":     {Seconds, 1e-6},
	"µs":     {Seconds, 1e-6},
	"ms":     {Seconds, 1e-3},
	"kbit/s": {BitsPerSecond, 1e3},
	"Mbit/s": {BitsPerSecond, 1e6},
	"Gbit/s": {BitsPerSecond, 1e9},
	"KB":     {Bytes, 1e3},
	"MB":     {Bytes, 1e6},
	"GB":     {Bytes, 1e9},
	"KiB":    {Bytes, 1 << 10},
	"MiB":    {Bytes, 1 << 20},
	"GiB":    {Bytes, 1 << 30},
}

// BaseUnit returns the unit in which results hold a quantity that is given in another, such as "ms", and the factor
// that converts it.
func BaseUnit(given string) (unit Unit, factor float64) {
	if multiple, isKnown := multiples[given]; isKnown {
		return multiple.unit, multiple.factor
	}
	return Unit(given), 1
}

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
	case u == BitsPerSecond:
		return withPrefix(value, "bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s")
	case u == Bytes:
		return withPrefix(value, "B", "KB", "MB", "GB", "TB")
	case u != Number:
		return Number.Format(value) + " " + string(u)
	case math.Abs(value) < 100:
		return fmt.Sprintf("%.3g", value)
	}
	return fmt.Sprintf("%.0f", value)
}

// withPrefix formats a value in the largest of the units that it reaches. Each unit is 1000 times the one before.
func withPrefix(value float64, names ...string) string {
	for len(names) > 1 && math.Abs(value) >= 999.5 {
		value /= 1000
		names = names[1:]
	}
	return Number.Format(value) + " " + names[0]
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
	if magnitude, isNegative := strings.CutPrefix(text, "-"); isNegative && u != Share && u != Ratio {
		value, err := u.parseMagnitude(magnitude)
		return -value, err
	}
	return u.parseMagnitude(text)
}

func (u Unit) parseMagnitude(text string) (float64, error) {
	switch {
	case (u == BitsPerSecond || u == Bytes) && strings.TrimSpace(text) == "0":
		return 0, nil
	case u == BitsPerSecond:
		rate, err := units.ParseRate(text)
		if err == nil && rate == units.Unlimited {
			return 0, input.Errorf("a bound must be a rate such as 100Mbit, not %q", text)
		}
		return float64(rate), err
	case u == Bytes:
		return parseBytes(text)
	case u == Seconds:
		d, err := units.ParseDuration(text)
		return d.Seconds(), err
	case u == Share && strings.Contains(text, "%"):
		return units.ParseProbability(text)
	case u == Ratio:
		text = strings.TrimRight(text, "x× ")
	case u != Share:
		text = strings.TrimSuffix(strings.TrimSpace(text), string(u))
	}
	return units.ParseNumber("number", text)
}

// parseBytes reads a size. Unlike a buffer's size, it may be above 1 GB.
func parseBytes(text string) (float64, error) {
	for _, name := range []string{"GB", "GiB"} {
		if number, found := strings.CutSuffix(strings.TrimSpace(text), name); found {
			count, err := units.ParseNumber("size", number)
			return count * multiples[name].factor, err
		}
	}
	size, err := units.ParseSize(text)
	return float64(size), err
}
