// Package results is the folder that an experiment writes: its format, its metrics and its expectations.
package results

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
	"volur/service/localize"
	"volur/switchd/control"
)

// Version is that of the folder's format.
const Version = 1

// Experiment is what all runs in a folder are of.
type Experiment struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	// Source is the experiment file.
	Source string     `json:"source"`
	Sweep  []Variable `json:"sweep"`
	// Planned is the number of runs.
	Planned int           `json:"planned"`
	Expect  []Expectation `json:"expect"`
}

// Variable is one that a sweep sets to each of some values.
type Variable struct {
	Name   string   `json:"name"`
	Values []string `json:"values"`
}

// MostRuns is the most that an experiment may have.
const MostRuns = 100_000

var variableName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

// CheckSweep refuses variables that make no sense, or with their repeats too many runs.
func CheckSweep(sweep []Variable, repeats int) error {
	runs := repeats
	for _, v := range sweep {
		runs *= len(v.Values)
		switch {
		case !variableName.MatchString(v.Name):
			return input.Errorf("%q cannot name a variable: use letters, digits and _", v.Name)
		case len(v.Values) == 0 || len(slices.Compact(slices.Sorted(slices.Values(v.Values)))) < len(v.Values):
			return input.Errorf("variable %q needs values, and each once: give a list like [1%%, 10%%]", v.Name)
		case runs > MostRuns:
			return input.Errorf("the sweep and its repeats make over %d runs: give fewer", MostRuns)
		}
	}
	return nil
}

// Point is a value for each of some variables.
type Point map[string]string

// Points returns every combination of values. The last variable changes the fastest.
func Points(sweep []Variable) []Point {
	points := []Point{{}}
	for _, v := range sweep {
		var longer []Point
		for _, point := range points {
			for _, value := range v.Values {
				longer = append(longer, point.With(Point{v.Name: value}))
			}
		}
		points = longer
	}
	return points
}

// With returns a point that has the values of both.
func (p Point) With(other Point) Point {
	both := Point{}
	maps.Copy(both, p)
	maps.Copy(both, other)
	return both
}

// Within reports whether p has all values of another point.
func (p Point) Within(other Point) bool { return maps.Equal(p, p.With(other)) }

// Label writes a point in the order of the sweep.
func (e *Experiment) Label(p Point) string {
	var pairs []string
	for _, v := range e.Sweep {
		if value, isSet := p[v.Name]; isSet {
			pairs = append(pairs, v.Name+"="+value)
		}
	}
	return strings.Join(pairs, " ")
}

// Identity tells a run from all others.
type Identity struct {
	// ID names its folder.
	ID     string `json:"id"`
	Point  Point  `json:"point"`
	Repeat int    `json:"repeat"`
	Seed   uint64 `json:"seed"`
	// Digest is of all its settings.
	Digest string `json:"digest"`
}

// Machine is what a run was made with.
type Machine struct {
	Volur  string `json:"volur"`
	Kernel string `json:"kernel"`
	CPU    string `json:"cpu"`
	CPUs   int    `json:"cpus"`
	// Jobs is how many labs ran at once.
	Jobs int `json:"jobs"`
}

// Fault is one of a run's timeline. Times are in seconds from the run's start.
type Fault struct {
	control.Fault
	At float64 `json:"at"`
	// Silent is what the localiser should name for it. An announced fault has none.
	Silent []localize.Component `json:"silent,omitempty"`
}

// Notice is a verdict, and when the hosts heard it.
type Notice struct {
	At       float64            `json:"at"`
	Suspects []localize.Suspect `json:"suspects"`
}

// Run is one that has finished.
type Run struct {
	FormatVersion int `json:"format_version"`
	Identity
	Started time.Time `json:"started"`
	Seconds float64   `json:"seconds"`
	Machine Machine   `json:"machine"`
	// Faithful is false if the machine shaped the run, and Problems says how.
	Faithful bool     `json:"faithful"`
	Problems []string `json:"problems"`
	// Drops counts frames by reason.
	Drops  map[string]uint64 `json:"drops"`
	Faults []Fault           `json:"faults"`
	// Verdicts has each method's at the end of the duration, and Notices all that the hosts heard until then.
	Verdicts []localize.Verdict `json:"verdicts"`
	Notices  []Notice           `json:"notices"`
	// Values has the metrics that are one number a run. One that cannot be had is left out.
	Values map[string]float64 `json:"values"`
	// Completion has the flow completion time at each of Quantiles, in seconds.
	Completion []float64 `json:"fct_quantiles,omitempty"`
}

// Quantiles are those of Run.Completion.
var Quantiles = []float64{.01, .05, .1, .2, .3, .4, .5, .6, .7, .8, .9, .95, .98, .99, .999}

// Results is an experiment and the runs that it has so far.
type Results struct {
	FormatVersion int `json:"format_version"`
	Experiment
	Runs []*Run `json:"-"`
}

// Where returns the runs that have the values of a point.
func (r *Results) Where(point Point) []*Run {
	return slices.DeleteFunc(slices.Clone(r.Runs), func(run *Run) bool { return !run.Point.Within(point) })
}

// Unfaithful returns the runs that the machine shaped.
func (r *Results) Unfaithful() []*Run {
	return slices.DeleteFunc(slices.Clone(r.Runs), func(run *Run) bool { return run.Faithful })
}
