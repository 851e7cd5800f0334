// Package reading takes metrics and time series from what a command printed.
//
// This package is not part of Volur's public API, and may change in any release.
package reading

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"volur/internal/input"
)

// Output is what a command printed. All its times, and those read from it, count from Origin.
type Output struct {
	Origin time.Time
	// Start is when the command began.
	Start time.Duration
	Lines []Line
}

// Line is a line of output without its end, and the time at which it arrived.
type Line struct {
	At   time.Duration
	Text string
}

// Match is a value that was found in the output.
type Match struct {
	At   time.Duration
	Text string
}

// A Finder looks for values in a command's output.
type Finder interface {
	// Find returns the values in the order in which they were printed. To find none is an error.
	Find(Output) ([]Match, error)
}

// ErrNoMatch is in the error of a Finder that has found no value.
var ErrNoMatch = errors.New("nothing matches")

// describe says what the output has, for an error about what it lacks.
func (o Output) describe() string {
	for _, line := range slices.Backward(o.Lines) {
		if strings.TrimSpace(line.Text) == "" {
			continue
		}
		if len(o.Lines) == 1 {
			return fmt.Sprintf("the output is %q", shorten(line.Text))
		}
		return fmt.Sprintf("the output has %d lines, and ends with %q", len(o.Lines), shorten(line.Text))
	}
	return "the command printed nothing to its standard output"
}

func shorten(text string) string {
	const maxLength = 100
	if runes := []rune(text); len(runes) > maxLength {
		return string(runes[:maxLength]) + "…"
	}
	return text
}

// parseTime reads a time that the command printed: seconds since it began, Unix time, or a date as in RFC 3339.
func (o Output) parseTime(text string) (time.Duration, error) {
	// No command has run for the 31 years that Unix time had reached in 2001.
	const earliestUnixTime = 1e9
	if date, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return date.Sub(o.Origin), nil
	}
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || !(number >= 0 && number < math.MaxInt64) {
		return 0, input.Errorf("%q is not a time: print seconds since the command began, Unix time or RFC 3339",
			shorten(text))
	}
	if number < earliestUnixTime {
		return o.Start + seconds(number), nil
	}
	// Unix time is also given in milliseconds, microseconds and nanoseconds.
	for number >= 1000*earliestUnixTime {
		number /= 1000
	}
	whole, fraction := math.Modf(number)
	return time.Unix(int64(whole), int64(seconds(fraction))).Sub(o.Origin), nil
}

func seconds(number float64) time.Duration {
	return time.Duration(math.Round(number * float64(time.Second)))
}
