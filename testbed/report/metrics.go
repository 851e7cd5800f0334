package report

import (
	"slices"
	"strings"

	"volur/service/localize"
	"volur/testbed/results"
)

// A subject is what some metrics are about. The page has a section for each subject that has any to show.
type subject string

const (
	ownSubject          subject = "Metrics"
	localisationSubject subject = "Localisation"
	trafficSubject      subject = "Traffic"
	machineSubject      subject = "Commands and faithfulness"
)

func subjectOf(r *results.Results, name string) subject {
	switch {
	case slices.ContainsFunc(r.Own, func(own results.OwnMetric) bool { return own.Name == name }):
		return ownSubject
	case results.IsAboutLocalisation(name):
		return localisationSubject
	case slices.Contains([]string{results.CommandsFailed, results.TailLateness, "faithful"}, name):
		return machineSubject
	}
	return trafficSubject
}

func isWorthShowing(r *results.Results, metric results.Metric) bool {
	estimate := metric.Of(r.Runs)
	about := subjectOf(r, metric.Name)
	switch {
	case estimate.N == 0:
		return false
	case about == ownSubject || isExpected(r, metric.Name):
		return true
	case about == localisationSubject:
		return r.AsksAboutLocalisation() && !repeatsPrecision(r, metric)
	case about == machineSubject && len(r.Runs) == 1:
		return false // The warnings and the table of runs say it all.
	case metric.Name == results.CommandsFailed:
		return estimate.Value > 0
	case about == machineSubject:
		return len(r.Unfaithful()) > 0
	}
	return true
}

func isExpected(r *results.Results, name string) bool {
	return slices.ContainsFunc(r.Expect, func(e results.Expectation) bool { return e.Metric == name })
}

// repeatsPrecision reports whether a metric counts a method's wrong suspects in runs that had faults to find.
// The method's precision then says the same.
func repeatsPrecision(r *results.Results, metric results.Metric) bool {
	method, countsWrong := strings.CutSuffix(metric.Name, ".wrong")
	return countsWrong && accuracyMetric(localize.Method(method), "recall").Of(r.Runs).N > 0
}

// metricsAbout returns the metrics to show on a subject.
func metricsAbout(r *results.Results, about subject) []results.Metric {
	return slices.DeleteFunc(r.Metrics(), func(m results.Metric) bool {
		return subjectOf(r, m.Name) != about || !isWorthShowing(r, m)
	})
}

// builtInSubjects returns the subjects other than the experiment's own. Those of its expectations come first.
func builtInSubjects(r *results.Results) (subjects []subject) {
	var candidates []subject
	for _, e := range r.Expect {
		if about := subjectOf(r, e.Metric); about == localisationSubject || about == trafficSubject {
			candidates = append(candidates, about)
		}
	}
	for _, about := range append(candidates, localisationSubject, trafficSubject, machineSubject) {
		if !slices.Contains(subjects, about) {
			subjects = append(subjects, about)
		}
	}
	return subjects
}
