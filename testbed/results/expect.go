package results

import (
	"fmt"
	"regexp"
	"strings"

	"volur/internal/input"
)

// Comparison compares a metric with a bound, as in "recall >= 0.95".
type Comparison struct {
	Metric string `json:"metric"`
	// Operator is one of <, <=, =, >= and >.
	Operator string  `json:"operator"`
	Bound    float64 `json:"bound"`
}

// Expectation is a comparison that an experiment's results should satisfy. By default it applies to the
// metric over all runs together.
type Expectation struct {
	Comparison
	// Where limits it to the runs whose variables have these values.
	Where Point `json:"where,omitempty"`
	// Each applies it separately at each point of the sweep.
	Each bool `json:"each,omitempty"`
	// Against makes it compare a ratio: the metric, divided by the same metric over the runs whose variables
	// have these values instead.
	Against Point `json:"against,omitempty"`
	// Surely requires it to hold for the metric's whole confidence interval.
	Surely bool `json:"surely,omitempty"`
}

// comparisonSyntax captures the metric, the operator and the bound.
var comparisonSyntax = regexp.MustCompile(`^\s*([\w.]+)\s*(<=|>=|==|<|>|=)\s*(\S.*)$`)

// ParseComparison reads a comparison such as "recall >= 0.95" or "notified < 3s". If isRatio is true, the
// bound is a plain factor, as in "fct_mean <= 1.05".
func (e *Experiment) ParseComparison(text string, isRatio bool) (Comparison, error) {
	match := comparisonSyntax.FindStringSubmatch(text)
	if match == nil {
		return Comparison{}, input.Errorf(`%q is not a comparison: give a metric, one of <, <=, =, >= and >, `+
			`and a bound, such as "recall >= 0.95" or "notified < 3s"`, text)
	}
	name := match[1]
	operator := strings.Replace(match[2], "==", "=", 1)
	boundText := match[3]

	metric, err := e.MetricNamed(name)
	if err != nil {
		return Comparison{}, err
	}
	unit := metric.Unit
	if isRatio {
		unit = Ratio
	}
	bound, err := unit.parse(boundText)
	if err == nil && unit == Share && bound > 1 {
		err = input.Errorf("%s is a share, and so at most 1: write %s%% if you mean a percentage", name, boundText)
	}
	return Comparison{Metric: metric.Name, Operator: operator, Bound: bound}, err
}

func (c Comparison) holdsFor(value float64) bool {
	switch {
	case value < c.Bound:
		return strings.Contains(c.Operator, "<")
	case value > c.Bound:
		return strings.Contains(c.Operator, ">")
	case value == c.Bound:
		return strings.Contains(c.Operator, "=")
	}
	return false // the value is NaN
}

// Check says whether the results met an expectation.
type Check struct {
	// That describes the expectation, for people.
	That string `json:"that"`
	// Got is the metric's value, formatted for people.
	Got string `json:"got"`
	// Met is false if the comparison does not hold, or if the runs give the metric no value.
	Met bool `json:"met"`
}

// Checks checks all the experiment's expectations. An expectation with Each gives a Check for each point.
func (r *Results) Checks() []Check {
	checks := []Check{}
	for _, e := range r.Expect {
		points := []Point{e.Where}
		if e.Each {
			points = Points(r.Sweep)
		}
		for _, point := range points {
			if point.matches(e.Where) {
				checks = append(checks, r.check(e, point))
			}
		}
	}
	return checks
}

// check checks an expectation on the runs that match a point.
func (r *Results) check(e Expectation, point Point) Check {
	metric, err := r.MetricNamed(e.Metric)
	isRatio := e.Against != nil
	unit := metric.Unit
	if isRatio {
		unit = Ratio
	}
	check := Check{That: r.describe(e, point, unit), Got: "no value"}
	if err != nil {
		return check // a later release, which has more metrics, wrote the expectation
	}

	got := metric.Of(r.Where(point))
	if isRatio {
		got = r.ratioOf(metric, point, e.Against)
	}
	if got.N > 0 {
		check.Got = unit.Format(got.Value)
		check.Met = e.holdsFor(got.Value)
		if e.Surely {
			check.Met = check.Met && e.holdsFor(got.Low) && e.holdsFor(got.High)
		}
	}
	if interval := unit.FormatInterval(got); interval != "" && (e.Surely || isRatio) {
		check.Got += " (" + interval + ")"
	}
	return check
}

// describe puts an expectation at a point into words.
func (r *Results) describe(e Expectation, point Point, unit Unit) string {
	text := e.Metric + " " + e.Operator + " " + unit.Format(e.Bound)
	if e.Against != nil {
		text += " that of " + r.Label(e.Against)
	}
	if len(point) > 0 {
		text += " at " + r.Label(point)
	}
	if e.Surely {
		text += ", with all its interval"
	}
	return text
}

// ratioOf divides a metric over the runs that match point by the same metric over their baselines. A run's
// baseline is the run that differs from it only in having the values in against. Because the runs are paired,
// the interval is narrow if each pair shares a seed.
func (r *Results) ratioOf(metric Metric, point, against Point) Estimate {
	type runKey struct {
		pointLabel string
		repeat     int
	}
	baselines := map[runKey]*Run{}
	for _, run := range r.Where(point.With(against)) {
		baselines[runKey{r.Label(run.Point), run.Repeat}] = run
	}

	var values, baselineValues []float64
	for _, run := range r.Where(point) {
		baseline := baselines[runKey{r.Label(run.Point.With(against)), run.Repeat}]
		if baseline == nil {
			continue
		}
		ofRun := metric.Of([]*Run{run})
		ofBaseline := metric.Of([]*Run{baseline})
		if ofRun.N > 0 && ofBaseline.N > 0 {
			values = append(values, ofRun.Value)
			baselineValues = append(baselineValues, ofBaseline.Value)
		}
	}
	return ratio(values, baselineValues)
}

// Unmet returns an error that lists the expectations that were not met, or nil if all were.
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
