package experiment

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"volur/testbed/reading"
	"volur/testbed/results"
)

// textUnit is the unit of values that are names and not numbers.
const textUnit = "text"

// Source says where values are in a command's output. The zero Source gives each line that is not blank.
type Source struct {
	Pattern string `json:",omitzero"`
	// JSON is the path of the values, and Time that of their times.
	JSON string `json:",omitzero"`
	Time string `json:",omitzero"`
}

func (s *Source) finder() (reading.Finder, error) {
	if s.JSON != "" {
		return reading.JSONPath(s.JSON, s.Time)
	}
	return reading.Pattern(cmp.Or(s.Pattern, `\S(?:.*\S)?`))
}

func (s *Source) find(output reading.Output) ([]reading.Match, error) {
	finder, err := s.finder()
	if err != nil {
		return nil, err
	}
	matches, err := finder.Find(output)
	if *s == (Source{}) && errors.Is(err, reading.ErrNoMatch) {
		return nil, fmt.Errorf("%w: its standard output is empty", reading.ErrNoMatch)
	}
	return matches, err
}

// Reading defines a metric or a series that is read from a command's output.
type Reading struct {
	Name string
	Source
	// Unit is the unit in which the command prints the values.
	Unit     string `json:",omitzero"`
	IsSeries bool   `json:",omitzero"`
	// Take names some of reading.Summaries. Each makes a metric of the values.
	Take []string `json:",omitzero"`
}

// summaries returns Take, or its default.
func (r *Reading) summaries() []string {
	if len(r.Take) == 0 && !r.IsSeries {
		return []string{"last"}
	}
	return r.Take
}

func needsNumbers(summary string) bool { return summary != "count" && summary != "changes" }

// usesNumbers reports whether the values must be numbers. Anything can be counted.
func (r *Reading) usesNumbers() bool {
	return r.Unit != textUnit && (r.IsSeries || slices.ContainsFunc(r.summaries(), needsNumbers))
}

// metric describes the metric that one of the reading's summaries gives.
func (r *Reading) metric(summary, command string) results.OwnMetric {
	metric := results.OwnMetric{Name: r.Name, Meaning: summaryWords(summary) + " that " + command + " printed"}
	if r.IsSeries || len(r.Take) > 1 {
		metric.Name += "." + summary
	}
	if needsNumbers(summary) {
		metric.Unit, _ = results.BaseUnit(r.Unit)
	}
	return metric
}

func summaryWords(summary string) string {
	words := map[string]string{
		"first":   "first value",
		"last":    "last value",
		"min":     "least value",
		"max":     "greatest value",
		"count":   "number of values",
		"changes": "number of changes in the values",
		"p50":     "median of the values",
		"p90":     "90th percentile of the values",
		"p99":     "99th percentile of the values",
	}
	return cmp.Or(words[summary], summary+" of the values")
}

// A sample is a value that a command printed. One with no text marks a turn in which the command printed none.
type sample struct {
	// at is in seconds from the run's start.
	at     float64
	text   string
	number float64
}

func (s sample) isGap() bool { return s.text == "" }

// samples reads the outputs of a command's turns on one host. A turn may lack values, but not all of them.
func (r *Reading) samples(outputs []reading.Output, clock Clock) (samples []sample, _ error) {
	missing := errors.New("it did not run")
	for _, output := range outputs {
		matches, err := r.find(output)
		if errors.Is(err, reading.ErrNoMatch) {
			missing = err
			samples = append(samples, sample{at: clock.seconds(output, 0), number: math.NaN()})
			continue
		}
		if err != nil {
			return nil, err
		}
		for _, match := range matches {
			s := sample{at: clock.seconds(output, match.At), text: match.Text}
			if r.usesNumbers() {
				s.number, err = parseValue(match.Text, r.Unit)
			}
			if err != nil {
				return nil, err
			}
			samples = append(samples, s)
		}
	}

	hasValue := slices.ContainsFunc(samples, func(s sample) bool { return !s.isGap() })
	// To count errors and find none is a result.
	isOnlyCounted := slices.Equal(r.Take, []string{"count"})
	if !hasValue && !isOnlyCounted {
		return nil, missing
	}
	sortByTime(samples)
	return samples, nil
}

func sortByTime(samples []sample) {
	slices.SortStableFunc(samples, func(a, b sample) int { return cmp.Compare(a.at, b.at) })
}

// parseValue reads a number in a unit, and converts it to the unit that results use. A time may name its own unit.
func parseValue(text, givenUnit string) (float64, error) {
	unit, factor := results.BaseUnit(givenUnit)
	number, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, givenUnit)), 64)
	value := number * factor
	if err == nil && !math.IsNaN(value) && math.Abs(value) < maxValue {
		return value, nil
	}
	if duration, err := time.ParseDuration(text); err == nil && unit == results.Seconds {
		return duration.Seconds(), nil
	}
	return 0, fmt.Errorf(`%.40q is not a number: pick out only the number, or add "unit: text"`, text)
}

// maxValue keeps sums finite, since JSON has no infinity.
const maxValue = 1e100

// series returns the samples of one host as a series.
func (r *Reading) series(samples []sample) results.Series {
	series := results.Series{Name: r.Name}
	if r.Unit == textUnit {
		for _, s := range samples {
			series.AddState(s.at, s.text)
		}
		return series
	}
	unit, _ := results.BaseUnit(r.Unit)
	series.Unit = string(unit)
	for _, s := range samples {
		series.Add(s.at, s.number)
	}
	return series
}

// summarize computes one of the reading's summaries over the samples of all hosts.
func (r *Reading) summarize(summary string, byHost [][]sample, clock Clock) (value float64, ok bool) {
	if summary == "changes" && len(byHost) > 1 {
		// Two hosts that disagree have not changed anything.
		for i := range byHost {
			changes, _ := r.summarize(summary, byHost[i:i+1], clock)
			value += changes
		}
		return value, true
	}

	samples := slices.Concat(byHost...)
	sortByTime(samples)
	var values []float64
	indexOf := map[string]float64{}
	for _, s := range samples {
		isInWarmup := r.IsSeries && s.at >= 0 && s.at < clock.Warmup.Seconds()
		if s.isGap() || isInWarmup {
			continue
		}
		if !r.usesNumbers() {
			indexOf[s.text] = cmp.Or(indexOf[s.text], float64(len(indexOf)+1))
			s.number = indexOf[s.text]
		}
		values = append(values, s.number)
	}
	return reading.Summarize(summary, values)
}
