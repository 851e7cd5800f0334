// Package results stores the results of an experiment in a folder, computes metrics from them, and checks
// the experiment's expectations.
//
// This package is not part of Volur's public API, and may change in any release.
package results

import (
	"fmt"
	"slices"
	"time"

	"volur/service/localize"
	"volur/switchd/control"
)

// Version is the version of the results folder's format.
const Version = 1

// Results is an experiment, and the runs of it that have finished. Its JSON form is experiment.json.
type Results struct {
	FormatVersion int `json:"format_version"`
	Experiment
	Runs []*Run `json:"-"`
}

// Where returns the runs whose variables have all the values in point.
func (r *Results) Where(point Point) []*Run {
	return slices.DeleteFunc(slices.Clone(r.Runs), func(run *Run) bool { return !run.Point.matches(point) })
}

// Unfaithful returns the runs in which the machine did not keep up with the model.
func (r *Results) Unfaithful() []*Run {
	return slices.DeleteFunc(slices.Clone(r.Runs), func(run *Run) bool { return run.Faithful })
}

// FirstNotes returns the notes of the first run that has any, and says how many runs have some.
func (r *Results) FirstNotes() (texts []string) {
	noted := slices.DeleteFunc(slices.Clone(r.Runs), func(run *Run) bool { return len(run.Notes) == 0 })
	if len(noted) == 0 {
		return nil
	}
	for _, note := range noted[0].Notes {
		texts = append(texts, fmt.Sprintf("Run %s, one of %d with notes: %s", noted[0].ID, len(noted), note))
	}
	return texts
}

// Experiment describes the experiment that the runs in a folder belong to.
type Experiment struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	// Source is the text of the experiment file.
	Source string     `json:"source"`
	Sweep  []Variable `json:"sweep"`
	// Planned is the total number of runs, finished or not.
	Planned int           `json:"planned"`
	Expect  []Expectation `json:"expect"`
	// Own has the metrics that the experiment reads from its commands' output.
	Own []OwnMetric `json:"own_metrics,omitempty"`
	// IgnoresLocalisation says that the experiment is about something other than finding faults.
	IgnoresLocalisation bool `json:"ignores_localisation,omitzero"`
}

// AsksAboutLocalisation reports whether the localiser's scores are among the things that the experiment is run for.
func (e *Experiment) AsksAboutLocalisation() bool { return !e.IgnoresLocalisation }

// Run is the record of a finished run. Its JSON form is run.json.
type Run struct {
	FormatVersion int `json:"format_version"`
	Identity
	Started time.Time `json:"started"`
	// Seconds is the experiment's duration, without the drain.
	Seconds float64 `json:"seconds"`
	Machine Machine `json:"machine"`
	// Scale and HostPort are what the lab had, even if they were chosen automatically.
	Scale    int    `json:"scale,omitzero"`
	HostPort string `json:"host_port,omitzero"`
	// ModelTime says that the experiment gave its times in model time. The times here are real all the same.
	ModelTime bool `json:"model_time,omitzero"`

	// Faithful is false if the machine did not keep up with the model. Problems then says how it fell short.
	Faithful bool     `json:"faithful"`
	Problems []string `json:"problems"`
	// Lateness and Contention are what Faithful rests on.
	Lateness   control.Lateness   `json:"lateness,omitzero"`
	Contention control.Contention `json:"contention,omitzero"`
	// Notes has what else may have shaped the results, such as a socket's buffer that limited a flow.
	Notes []string `json:"notes,omitempty"`
	// Drops counts dropped frames by reason.
	Drops map[string]uint64 `json:"drops"`

	Faults  []Fault      `json:"faults"`
	Changes []LinkChange `json:"changes,omitempty"`
	// Failures has the commands that failed.
	Failures []Failure `json:"failures,omitempty"`
	// Verdicts has the verdict of each scored method at the end of the duration.
	Verdicts []localize.Verdict `json:"verdicts"`
	// Notices has every verdict that the hosts received until the end of the duration.
	Notices []Notice `json:"notices"`

	// Values has the metrics that are one number for each run. A metric that was not measured is left out.
	Values map[string]float64 `json:"values"`
	// FCTQuantiles has the flow completion time, in seconds, at each of Quantiles.
	FCTQuantiles []float64 `json:"fct_quantiles,omitempty"`
}

// Quantiles are the shares of flows at which Run.FCTQuantiles is recorded.
var Quantiles = []float64{.01, .05, .1, .2, .3, .4, .5, .6, .7, .8, .9, .95, .98, .99, .999}

// Identity tells a run apart from all others.
type Identity struct {
	// ID has the numbers of the run's point and repeat, as in "p01-r001". It is the name of the run's folder.
	ID    string `json:"id"`
	Point Point  `json:"point"`
	// Repeat counts from 1.
	Repeat int    `json:"repeat"`
	Seed   uint64 `json:"seed"`
	// Digest is a hash of all the run's settings. It shows whether a finished run still fits the experiment file.
	Digest string `json:"digest"`
}

// Machine describes the software and hardware that made a run.
type Machine struct {
	// Volur is the version of Volur.
	Volur  string `json:"volur"`
	Kernel string `json:"kernel"`
	CPU    string `json:"cpu"`
	CPUs   int    `json:"cpus"`
	// Jobs is how many labs ran at once.
	Jobs int `json:"jobs"`
}

// Notice is a verdict that the hosts received.
type Notice struct {
	// At is when they received it, in seconds from the run's start.
	At       float64            `json:"at"`
	Suspects []localize.Suspect `json:"suspects"`
}
