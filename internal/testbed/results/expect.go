package results

import (
	"fmt"
	"regexp"
	"strings"

	"volur/internal/input"
	"volur/internal/units"
)

// Comparison holds a metric to a bound.
type Comparison struct {
	Metric   string  `json:"metric"`
	Operator string  `json:"operator"`
	Bound    float64 `json:"bound"`
}

// Expectation is a comparison that should hold for all runs together.
type Expectation struct {
	Comparison
	// Where narrows it to some runs.
	Where Point `json:"where,omitempty"`
	// Each has it hold at each point of the sweep.
	Each bool `json:"each,omitempty"`
}

var comparison = regexp.MustCompile(`^\s*([\w.]+)\s*(<=|>=|==|<|>|=)\s*(\S.*)$`)

// ParseComparison reads one like "recall >= 0.95" or "notified < 3s".
func ParseComparison(text string) (Comparison, error) {
	parts := comparison.FindStringSubmatch(text)
	if parts == nil {
		return Comparison{}, input.Errorf(`%q is no comparison: write it like "recall >= 0.95" or "notified < 3s"`, text)
	}
	m, err := MetricNamed(parts[1])
	if err != nil {
		return Comparison{}, err
	}
	c := Comparison{Metric: m.Name, Operator: strings.Replace(parts[2], "==", "=", 1)}
	switch {
	case m.Unit == Seconds:
		d, parseErr := units.ParseDuration(parts[3])
		c.Bound, err = d.Seconds(), parseErr
	case m.Unit == Share && strings.Contains(parts[3], "%"):
		c.Bound, err = units.ParseProbability(parts[3])
	default:
		c.Bound, err = units.ParseNumber("number", parts[3])
	}
	if err == nil && m.Unit == Share && c.Bound > 1 {
		err = input.Errorf("%s is a share, and so at most 1: write %s%% if you mean that", parts[1], parts[3])
	}
	return c, err
}

func (c Comparison) holdsFor(value float64) bool {
	return strings.Contains(c.Operator, "<") && value < c.Bound || strings.Contains(c.Operator, ">") && value > c.Bound ||
		strings.Contains(c.Operator, "=") && value == c.Bound
}

// Check is how an expectation fared.
type Check struct {
	// That is the expectation, and Got the value, for people.
	That string `json:"that"`
	Got  string `json:"got"`
	// Met is false too if the runs give no value.
	Met bool `json:"met"`
}

// Checks tries all expectations.
func (r *Results) Checks() []Check {
	checks := []Check{}
	for _, e := range r.Expect {
		points := []Point{e.Where}
		if e.Each {
			points = Points(r.Sweep)
		}
		for _, point := range points {
			if point.Within(e.Where) {
				checks = append(checks, r.check(e.Comparison, point))
			}
		}
	}
	return checks
}

func (r *Results) check(c Comparison, point Point) Check {
	m, err := MetricNamed(c.Metric)
	check := Check{That: fmt.Sprint(c.Metric, " ", c.Operator, " ", m.Unit.Format(c.Bound)), Got: "no value"}
	if len(point) > 0 {
		check.That += " at " + r.Label(point)
	}
	if err != nil {
		return check // a later release wrote it
	}
	if e := m.Of(r.Where(point)); e.N > 0 {
		check.Got, check.Met = m.Unit.Format(e.Value), c.holdsFor(e.Value)
	}
	return check
}

// Unmet returns an error that lists the expectations that were not met, if any.
func (r *Results) Unmet() error {
	var unmet []string
	for _, check := range r.Checks() {
		if !check.Met {
			unmet = append(unmet, fmt.Sprintf("%s, and got %s", check.That, check.Got))
		}
	}
	if unmet == nil {
		return nil
	}
	return fmt.Errorf("expected %s", strings.Join(unmet, "; "))
}
