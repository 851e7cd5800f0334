package results

import (
	"fmt"
	"regexp"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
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
	// Against makes the bound a multiple of the metric where some variables have these values.
	Against Point `json:"against,omitempty"`
	// Surely has it hold for the whole confidence interval.
	Surely bool `json:"surely,omitempty"`
}

var comparison = regexp.MustCompile(`^\s*([\w.]+)\s*(<=|>=|==|<|>|=)\s*(\S.*)$`)

// ParseComparison reads one like "recall >= 0.95" or "notified < 3s", or if it is of a ratio, like "fct_mean <= 1.05".
func ParseComparison(text string, ofRatio bool) (Comparison, error) {
	parts := comparison.FindStringSubmatch(text)
	if parts == nil {
		return Comparison{}, input.Errorf(`%q is no comparison: write it like "recall >= 0.95" or "notified < 3s"`, text)
	}
	m, err := MetricNamed(parts[1])
	if err != nil {
		return Comparison{}, err
	}
	c := Comparison{Metric: m.Name, Operator: strings.Replace(parts[2], "==", "=", 1)}
	if ofRatio {
		m.Unit = Ratio
		parts[3] = strings.TrimRight(parts[3], "x× ")
	}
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
				checks = append(checks, r.check(e, point))
			}
		}
	}
	return checks
}

func (r *Results) check(e Expectation, point Point) Check {
	m, err := MetricNamed(e.Metric)
	if e.Against != nil {
		m.Unit = Ratio
	}
	check := Check{That: fmt.Sprint(e.Metric, " ", e.Operator, " ", m.Unit.Format(e.Bound)), Got: "no value"}
	if e.Against != nil {
		check.That += " that of " + r.Label(e.Against)
	}
	if len(point) > 0 {
		check.That += " at " + r.Label(point)
	}
	if e.Surely {
		check.That += ", with all its interval"
	}
	if err != nil {
		return check // a later release wrote it
	}
	got := m.Of(r.Where(point))
	if e.Against != nil {
		got = r.RatioOf(m, point, e.Against)
	}
	if got.N > 0 {
		check.Got = m.Unit.Format(got.Value)
		check.Met = e.holdsFor(got.Value) && (!e.Surely || e.holdsFor(got.Low) && e.holdsFor(got.High))
	}
	if interval := m.Unit.Interval(got); interval != "" && (e.Surely || e.Against != nil) {
		check.Got += " (" + interval + ")"
	}
	return check
}

// RatioOf is a metric at a point, over the same where some variables have other values. Its interval
// pairs the runs that differ in nothing else, so it is narrow if they share their seeds.
func (r *Results) RatioOf(m Metric, point, against Point) Estimate {
	type place struct {
		label  string
		repeat int
	}
	baselines := map[place]*Run{}
	for _, run := range r.Where(point.With(against)) {
		baselines[place{r.Label(run.Point), run.Repeat}] = run
	}
	var values, bases []float64
	for _, run := range r.Where(point) {
		if baseline := baselines[place{r.Label(run.Point.With(against)), run.Repeat}]; baseline != nil {
			if value, base := m.Of([]*Run{run}), m.Of([]*Run{baseline}); value.N > 0 && base.N > 0 {
				values = append(values, value.Value)
				bases = append(bases, base.Value)
			}
		}
	}
	return ratio(values, bases)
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
