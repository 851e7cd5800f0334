// Package units parses and formats rates, sizes, durations and probabilities as people write them.
package units

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"volur/internal/input"
)

// A Rate is in bits per second.
type Rate int64

// Unlimited is the rate of a link that takes no time to send a frame.
const Unlimited Rate = 0

// Decimal multiples of one bit per second.
const (
	Kbit Rate = 1e3
	Mbit Rate = 1e6
	Gbit Rate = 1e9
	Tbit Rate = 1e12
)

// A Size is in bytes.
type Size int64

// Decimal multiples of one byte.
const (
	KB Size = 1e3
	MB Size = 1e6
	GB Size = 1e9
)

var (
	// quantity captures a number and its unit. Any space between them may be a no-break space.
	quantity = regexp.MustCompile(`^([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)[\s\x{a0}\x{202f}]*(\D*)$`)
	// ambiguousComma matches a number such as 1,500, whose comma could be decimal or could mark thousands.
	ambiguousComma = regexp.MustCompile(`^[1-9]\d{0,2},\d{3}$`)
	// bitRateUnit matches a unit of bits per second in lower case, and captures its prefix.
	bitRateUnit = regexp.MustCompile(`^([kmgt]?)(|b|bits?|bps|b/s|bits?/s)$`)
	// byteRateUnit matches a unit of bytes per second, which only its capital B tells from one of bits.
	byteRateUnit = regexp.MustCompile(`^[kKmMgGtT]?i?B(|ps|/s|ytes?|ytes?/s)$`)

	ratePrefixes = map[string]Rate{"": 1, "k": Kbit, "m": Mbit, "g": Gbit, "t": Tbit}

	sizeUnits = map[string]Size{
		"": 1, "b": 1, "bytes": 1,
		"k": KB, "kb": KB, "kib": 1 << 10,
		"m": MB, "mb": MB, "mib": 1 << 20,
		"g": GB, "gb": GB, "gib": 1 << 30,
	}

	timeUnits = map[string]time.Duration{
		"ns":  time.Nanosecond,
		"us":  time.Microsecond,
		"µs":  time.Microsecond, // with the micro sign
		"μs":  time.Microsecond, // with the Greek letter mu
		"ms":  time.Millisecond,
		"s":   time.Second,
		"m":   time.Minute,
		"min": time.Minute,
		"h":   time.Hour,
	}
)

// split separates a number, which must not be negative, from its unit.
// Errors call the quantity what, and show the example.
func split(what, text, example string) (value float64, unit string, err error) {
	match := quantity.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil {
		return 0, "", input.Errorf("%q is not a %s: write it like %s", text, what, example)
	}
	number, unit := match[1], match[2]
	if ambiguousComma.MatchString(number) {
		return 0, "", input.Errorf(
			"the comma in %q could be decimal or mark thousands: use a point or leave it out", text)
	}
	value, err = strconv.ParseFloat(strings.Replace(number, ",", ".", 1), 64)
	if err != nil || value < 0 {
		return 0, "", input.Errorf("%s %q is negative or too large: write it like %s", what, text, example)
	}
	return value, unit, nil
}

// ParseNumber parses a number that is not negative and has no unit. It may have a decimal point or a decimal comma.
// Errors call the number what.
func ParseNumber(what, text string) (float64, error) {
	const example = "1500 or 0.25"
	value, unit, err := split(what, text, example)
	if err == nil && unit != "" {
		err = input.Errorf("%q is not a %s: write it like %s", text, what, example)
	}
	return value, err
}

// ParseRate parses a rate such as 100Mbit, 1G, 1Gbps, 1000 Mbit/s or unlimited.
func ParseRate(text string) (Rate, error) {
	const example = "100Mbit, 10Gbit or unlimited"
	if strings.EqualFold(strings.TrimSpace(text), "unlimited") {
		return Unlimited, nil
	}
	value, unit, err := split("rate", text, example)
	if err != nil {
		return 0, err
	}

	if byteRateUnit.MatchString(unit) {
		return 0, input.Errorf("rate %q reads as bytes: give bits, like %s", text, example)
	}
	match := bitRateUnit.FindStringSubmatch(strings.ToLower(unit))
	if unit == "" || match == nil {
		return 0, input.Errorf("rate %q needs a unit of bits per second: write it like %s", text, example)
	}

	bits := math.Round(value * float64(ratePrefixes[match[1]]))
	if bits < float64(Kbit) || bits > float64(10*Tbit) {
		return 0, input.Errorf("rate %q is outside 1kbit to 10Tbit: write it like %s", text, example)
	}
	return Rate(bits), nil
}

// ParseSize parses a size such as 1500, 30KB or 1MiB.
func ParseSize(text string) (Size, error) { return parseSize(text, GB, "30KB or 1MiB") }

// ParseMemory is ParseSize for an amount of memory, which may be far larger than a buffer.
func ParseMemory(text string) (Size, error) { return parseSize(text, 100_000*GB, "512MiB or 2GB") }

func parseSize(text string, limit Size, example string) (Size, error) {
	value, unit, err := split("size", text, example)
	if err != nil {
		return 0, err
	}
	multiple, known := sizeUnits[strings.ToLower(unit)]
	if !known {
		return 0, input.Errorf("size %q needs a unit of bytes: write it like %s", text, example)
	}
	bytes := math.Round(value * float64(multiple))
	if bytes > float64(limit) {
		return 0, input.Errorf("size %q is above %v: write it like %s", text, limit, example)
	}
	return Size(bytes), nil
}

// ParseDuration parses a duration such as 0, 20us, 1.5 ms or 1m30s.
func ParseDuration(text string) (time.Duration, error) {
	const (
		example     = "20us, 5ms or 2s"
		maxDuration = 1000 * time.Hour
	)
	if d, err := time.ParseDuration(text); err == nil && d >= 0 && d <= maxDuration {
		return d, nil
	}

	// Go's parser takes no spaces, capitals or decimal commas.
	value, unit, err := split("duration", text, example)
	if err != nil {
		return 0, err
	}
	multiple, known := timeUnits[strings.ToLower(unit)]
	isBareZero := value == 0 && unit == ""
	if !known && !isBareZero {
		return 0, input.Errorf("duration %q needs a unit of time: write it like %s", text, example)
	}
	nanoseconds := math.Round(value * float64(multiple))
	if nanoseconds > float64(maxDuration) {
		return 0, input.Errorf("duration %q is above 1000h: write it like %s", text, example)
	}
	return time.Duration(nanoseconds), nil
}

// ParseProbability parses a probability such as 5% or 0.05.
// It refuses a bare 1, because some people mean 1% by it and others 100%.
func ParseProbability(text string) (float64, error) {
	value, unit, err := split("probability", text, "5% or 0.05")
	switch {
	case err != nil:
		return 0, err
	case unit == "%" && value <= 100:
		return value / 100, nil
	case unit == "" && value < 1:
		return value, nil
	}
	return 0, input.Errorf("probability %q must be 0%% to 100%%, with the sign, or a fraction below 1", text)
}

// ParseInt parses a whole number from lowest to highest, in decimal or, after 0x, in hexadecimal.
// Errors call the number what.
func ParseInt[T ~int | ~uint8 | ~uint16 | ~uint32](what, text string, lowest, highest T) (T, error) {
	digits, base := strings.ToLower(strings.TrimSpace(text)), 10
	if hex, found := strings.CutPrefix(digits, "0x"); found {
		digits, base = hex, 16
	}
	value, err := strconv.ParseInt(digits, base, 64)
	if err != nil || value < int64(lowest) || value > int64(highest) {
		return 0, input.Errorf("%s %q must be a whole number from %d to %d", what, text, lowest, highest)
	}
	return T(value), nil
}

// String formats the rate as ParseRate parses it.
func (r Rate) String() string {
	if r == Unlimited {
		return "unlimited"
	}
	return withPrefix(int64(r), "bit", "kbit", "Mbit", "Gbit", "Tbit")
}

// String formats the size as ParseSize parses it.
func (s Size) String() string { return withPrefix(int64(s), "B", "KB", "MB", "GB") }

// Percent formats a probability as ParseProbability parses it.
func Percent(probability float64) string {
	return strconv.FormatFloat(probability*100, 'g', 12, 64) + "%"
}

// RoughPercent formats a measured share to three digits, and never with an exponent.
func RoughPercent(share float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(share*100, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64) + "%"
}

// withPrefix formats value in the largest of the units that it reaches. Each unit is 1000 times the one before.
func withPrefix(value int64, units ...string) string {
	multiple := int64(1)
	for len(units) > 1 && value >= multiple*1000 {
		multiple *= 1000
		units = units[1:]
	}
	return strconv.FormatFloat(float64(value)/float64(multiple), 'f', -1, 64) + units[0]
}
