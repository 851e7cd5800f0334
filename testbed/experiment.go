package testbed

import (
	"context"
	"errors"
	"io"

	"volur/internal/input"
	"volur/service/localize"
	"volur/testbed/experiment"
	"volur/testbed/report"
	"volur/testbed/results"
	"volur/testbed/runner"
)

type (
	// Suspect is a link, a switch or a route entry that is held to lose packets.
	Suspect = localize.Suspect
	// Component is one of those.
	Component = localize.Component
	// LocalizeOptions picks a method: "default", "passive", "paper" or "votes". The zero value is fine.
	LocalizeOptions = localize.Options
	// Method is the name of one of those.
	Method = localize.Method
	// Estimate is a figure and its 95% confidence interval.
	Estimate = results.Estimate
)

// Localize returns what loses packets now, by what the hosts have counted.
func (l *Lab) Localize(ctx context.Context, options LocalizeOptions) ([]Suspect, error) {
	if err := localize.CheckOptions(options); err != nil {
		return nil, err
	}
	finding, _, err := l.lab.Localize(ctx, options, false)
	return finding.Suspects, err
}

// Localize does the same for recorded counts. It needs no lab and no root.
func Localize(counts io.Reader, options LocalizeOptions) ([]Suspect, error) {
	read, err := localize.ReadCounts("counts", counts)
	err = errors.Join(localize.CheckOptions(options), err)
	if err != nil {
		return nil, err
	}
	return localize.Localize(read, options).Suspects, nil
}

// Results is the runs of an experiment.
type Results struct {
	results *results.Results
}

// Run is `volur run`: it makes the runs of an experiment file that a folder lacks, and writes the
// report. An expectation that is not met is an error, which comes with the results.
func Run(ctx context.Context, experimentFile, folder string) (*Results, error) {
	e, err := experiment.Load(experimentFile)
	if err != nil {
		return nil, err
	}
	r, err := runner.Run(ctx, e, folder, runner.Options{})
	if err == nil {
		_, err = report.Write(r, folder)
	}
	if err != nil {
		return nil, err
	}
	return &Results{r}, r.Unmet()
}

// Metric returns one, like "recall" or "fct_p99", over the runs whose variables have some values, or with nil over all.
// Times are in seconds.
func (r *Results) Metric(name string, where map[string]string) (Estimate, error) {
	m, err := results.MetricNamed(name)
	if err != nil {
		return Estimate{}, err
	}
	runs := r.results.Where(where)
	if len(runs) == 0 {
		return Estimate{}, input.Errorf("no run has %v: give variables and values as the sweep spells them, from %v", where, r.results.Sweep)
	}
	return m.Of(runs), nil
}
