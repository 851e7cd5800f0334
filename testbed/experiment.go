package testbed

import (
	"context"

	"volur/internal/input"
	"volur/testbed/experiment"
	"volur/testbed/report"
	"volur/testbed/results"
	"volur/testbed/runner"
)

// Run runs the experiment in a file, as `volur run` does. It makes the runs that folder does not have yet, and writes
// the report there. If an expectation is not met, Run returns both the results and an error.
func Run(ctx context.Context, experimentFile, folder string) (*Results, error) {
	e, err := experiment.Load(experimentFile)
	if err != nil {
		return nil, err
	}

	r, err := runner.Run(ctx, e, folder, runner.Options{})
	if err != nil {
		return nil, err
	}
	if _, err := report.Write(r, folder); err != nil {
		return nil, err
	}
	return &Results{r}, r.Unmet()
}

// Results holds the runs of an experiment.
type Results struct {
	results *results.Results
}

// Metric returns a metric, like "recall" or "fct_p99", over the runs whose sweep variables have the values in where.
// If where is nil, it covers all runs. Times are in seconds.
func (r *Results) Metric(name string, where map[string]string) (Estimate, error) {
	metric, err := r.results.MetricNamed(name)
	if err != nil {
		return Estimate{}, err
	}

	runs := r.results.Where(where)
	if len(runs) == 0 {
		const message = "no run has %v: give variables and values as the sweep spells them, from %v"
		return Estimate{}, input.Errorf(message, where, r.results.Sweep)
	}
	return publicEstimate(metric.Of(runs)), nil
}

// Estimate is a figure and its 95% confidence interval.
type Estimate struct {
	// Value is the figure. It is NaN if N is 0.
	Value float64
	// Low is the lower end of the interval, or NaN if there is no interval.
	Low float64
	// High is the upper end of the interval, or NaN if there is no interval.
	High float64
	// N is the number of runs, faults or suspects that the figure rests on.
	N int
}

// MarshalJSON writes an object with the keys "value", "low", "high" and "n". A number that is not finite becomes null.
func (e Estimate) MarshalJSON() ([]byte, error) { return internalEstimate(e).MarshalJSON() }
