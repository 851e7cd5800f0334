package results

import (
	"slices"
	"strings"

	"volur/internal/input"
	"volur/service/localize"
)

// Metric is a figure that can be computed from any set of runs.
type Metric struct {
	Name string
	// Meaning describes the metric for people.
	Meaning string
	Unit    Unit
	// Of computes the metric over some runs.
	Of func([]*Run) Estimate
}

// These name the metrics that each run records as one number, and are the keys of Run.Values.
// FCT is flow completion time.
const (
	Offered        = "offered"
	Load           = "load"
	Flows          = "flows"
	Unfinished     = "unfinished"
	MeanFCT        = "fct_mean"
	MedianFCT      = "fct_p50"
	TailFCT        = "fct_p99"
	SmallFCT       = "fct_small"
	LargeFCT       = "fct_large"
	OutOfOrder     = "out_of_order"
	Retransmitted  = "retransmitted"
	Timeouts       = "timeouts"
	Probes         = "probes"
	CommandsFailed = "commands_failed"
	TailLateness   = "lateness_p99"
)

// These name the metrics that are computed from a run's faults and notices.
const (
	Notified    = "notified"
	FalseAlarms = "false_alarms"
)

// OwnMetric describes a metric that an experiment reads from the output of a command. Its name is a key of Run.Values.
type OwnMetric struct {
	Name    string `json:"name"`
	Meaning string `json:"meaning"`
	Unit    Unit   `json:"unit,omitzero"`
}

// OwnMetrics returns the experiment's own metrics. Each is the mean over the runs.
func (e *Experiment) OwnMetrics() (metrics []Metric) {
	for _, own := range e.Own {
		metrics = append(metrics, recorded(own.Name, own.Unit, mean, own.Meaning))
	}
	return metrics
}

// Metrics returns the experiment's own metrics, and then the built-in ones.
func (e *Experiment) Metrics() []Metric { return append(e.OwnMetrics(), Metrics...) }

// IsAboutLocalisation reports whether a built-in metric scores the localiser or measures its work.
func IsAboutLocalisation(name string) bool {
	method, _, _ := strings.Cut(name, ".")
	return slices.Contains(localize.Methods, localize.Method(method)) ||
		slices.Contains([]string{Notified, FalseAlarms, Probes}, name)
}

// Metrics lists the built-in metrics, in the order in which tables show them.
var Metrics = slices.Concat(accuracyMetrics(), []Metric{
	{
		Name:    Notified,
		Meaning: "median time from a fault until the hosts got a verdict that names it",
		Unit:    Seconds,
		Of:      pooled(median, (*Run).notificationDelays),
	},
	{
		Name:    FalseAlarms,
		Meaning: "suspects sent to the hosts with no fault on them or on their alternatives",
		Unit:    Number,
		Of:      pooled(sum, func(r *Run) []float64 { return []float64{float64(r.falseAlarms())} }),
	},
	recorded(Probes, Number, mean, "probes sent a second"),
	recorded(Offered, Share, mean, "load offered"),
	recorded(Load, Share, mean, "load achieved"),
	recorded(Flows, Number, sum, "flows"),
	recorded(Unfinished, Number, sum, "flows that did not finish"),
	recorded(MeanFCT, Seconds, mean, "mean flow completion time"),
	recorded(MedianFCT, Seconds, mean, "median flow completion time"),
	recorded(TailFCT, Seconds, mean, "99th percentile of flow completion time"),
	recorded(SmallFCT, Seconds, mean, "mean completion time of flows under 100 KB"),
	recorded(LargeFCT, Seconds, mean, "mean completion time of flows over 10 MB"),
	recorded(OutOfOrder, Share, mean, "data packets that arrived out of order, as a share of those sent"),
	recorded(Retransmitted, Share, mean, "retransmissions, as a share of data packets"),
	recorded(Timeouts, Number, sum, "retransmission timeouts"),
	recorded(CommandsFailed, Number, sum, "commands that failed"),
	recorded(TailLateness, Seconds, mean, "99th percentile of how late frames left, rounded up to a power of two"),
	{
		Name:    "faithful",
		Meaning: "runs that were faithful",
		Unit:    Share,
		Of:      faithfulShare,
	},
})

// An estimator combines samples into one estimate, as mean, median and sum do.
type estimator func(samples []float64) Estimate

// pooled returns a Metric.Of function that gathers the samples of all the runs, and combines them.
func pooled(combine estimator, samplesOf func(*Run) []float64) func([]*Run) Estimate {
	return func(runs []*Run) Estimate {
		var samples []float64
		for _, run := range runs {
			samples = append(samples, samplesOf(run)...)
		}
		return combine(samples)
	}
}

// recorded returns a metric that combines Run.Values[name], over the runs that have it.
func recorded(name string, unit Unit, combine estimator, meaning string) Metric {
	samplesOf := func(r *Run) []float64 {
		if value, has := r.Values[name]; has {
			return []float64{value}
		}
		return nil
	}
	return Metric{Name: name, Meaning: meaning, Unit: unit, Of: pooled(combine, samplesOf)}
}

func faithfulShare(runs []*Run) Estimate {
	faithful := 0
	for _, run := range runs {
		if run.Faithful {
			faithful++
		}
	}
	return proportion(faithful, len(runs))
}

// accuracyMetrics returns METHOD.precision, METHOD.recall and METHOD.wrong for each of the localiser's methods.
func accuracyMetrics() (metrics []Metric) {
	for _, method := range localize.Methods {
		precision := func(runs []*Run) Estimate {
			score := totalScore(runs, method)
			return proportion(score.Correct, score.Suspects)
		}
		recall := func(runs []*Run) Estimate {
			score := totalScore(runs, method)
			return proportion(score.Correct, score.Faults)
		}
		wrong := pooled(sum, func(r *Run) []float64 {
			if r.Verdict(method) == nil {
				return nil
			}
			score := r.Score(method)
			return []float64{float64(score.Suspects - score.Correct)}
		})

		prefix := string(method) + "."
		metrics = append(metrics,
			Metric{Name: prefix + "precision", Meaning: "suspects that are faults", Unit: Share, Of: precision},
			Metric{Name: prefix + "recall", Meaning: "faults that are named", Unit: Share, Of: recall},
			Metric{Name: prefix + "wrong", Meaning: "suspects that are not faults", Unit: Number, Of: wrong},
		)
	}
	return metrics
}

// MetricNamed finds a built-in metric by its name.
func MetricNamed(name string) (Metric, error) { return new(Experiment).MetricNamed(name) }

// MetricNamed finds a metric by its name, in any letter case. "precision", "recall" and "wrong" with no
// method before them are those of the default method.
func (e *Experiment) MetricNamed(name string) (Metric, error) {
	var shortNames []string
	for _, m := range e.Metrics() {
		shortName := strings.TrimPrefix(m.Name, string(localize.Default)+".")
		if strings.EqualFold(name, m.Name) || strings.EqualFold(name, shortName) {
			return m, nil
		}
		shortNames = append(shortNames, shortName)
	}
	return Metric{}, input.Unknown("metric", name, shortNames)
}
