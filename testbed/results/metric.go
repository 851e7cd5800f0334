package results

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input"
	"volur/service/localize"
)

// Unit says how a metric is written and read.
type Unit int

// The units.
const (
	Number Unit = iota
	Share
	Seconds
	Ratio
)

// Metric is a figure that can be had from any set of runs.
type Metric struct {
	Name, Meaning string
	Unit          Unit
	Of            func([]*Run) Estimate
}

// The keys of Run.Values.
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
)

// Metrics lists them all.
var Metrics = slices.Concat(accuracies(), []Metric{
	{"notified", "median time from a fault until the hosts heard it named", Seconds, over(median, (*Run).notified)},
	{"false_alarms", "suspects that the hosts heard of with no fault in their group", Number, over(sum, func(r *Run) []float64 { return []float64{float64(r.falseAlarms())} })},
	{Probes, "probes sent a second", Number, over(mean, valueOf(Probes))},
	{Offered, "load offered", Share, over(mean, valueOf(Offered))},
	{Load, "load achieved", Share, over(mean, valueOf(Load))},
	{Flows, "flows", Number, over(sum, valueOf(Flows))},
	{Unfinished, "flows that did not finish", Number, over(sum, valueOf(Unfinished))},
	{MeanFCT, "mean flow completion time", Seconds, over(mean, valueOf(MeanFCT))},
	{MedianFCT, "median flow completion time", Seconds, over(mean, valueOf(MedianFCT))},
	{TailFCT, "99th percentile of flow completion time", Seconds, over(mean, valueOf(TailFCT))},
	{SmallFCT, "mean completion time of flows under 100 KB", Seconds, over(mean, valueOf(SmallFCT))},
	{LargeFCT, "mean completion time of flows over 10 MB", Seconds, over(mean, valueOf(LargeFCT))},
	{OutOfOrder, "data packets that came after a hole, as a share of those sent", Share, over(mean, valueOf(OutOfOrder))},
	{Retransmitted, "retransmissions, as a share of data packets", Share, over(mean, valueOf(Retransmitted))},
	{Timeouts, "retransmission timeouts", Number, over(sum, valueOf(Timeouts))},
	{CommandsFailed, "commands that failed", Number, over(sum, valueOf(CommandsFailed))},
	{"faithful", "runs that were faithful", Share, func(runs []*Run) Estimate {
		return share(len(runs)-len((&Results{Runs: runs}).Unfaithful()), len(runs))
	}},
})

func accuracies() (metrics []Metric) {
	for _, method := range localize.Methods {
		pooled := func(runs []*Run) (named, faults, right int) {
			for _, run := range runs {
				n, f, r := run.Score(method)
				named = named + n
				faults = faults + f
				right = right + r
			}
			return named, faults, right
		}
		metrics = append(metrics, Metric{string(method) + ".precision", "suspects that are faults", Share, func(runs []*Run) Estimate {
			named, _, right := pooled(runs)
			return share(right, named)
		}}, Metric{string(method) + ".recall", "faults that are named", Share, func(runs []*Run) Estimate {
			_, faults, right := pooled(runs)
			return share(right, faults)
		}}, Metric{string(method) + ".wrong", "suspects that are no faults", Number, over(sum, func(r *Run) []float64 {
			if named, _, right := r.Score(method); r.Verdict(method) != nil {
				return []float64{float64(named - right)}
			}
			return nil
		})})
	}
	return metrics
}

func over(estimate func([]float64) Estimate, valuesOf func(*Run) []float64) func([]*Run) Estimate {
	return func(runs []*Run) Estimate {
		var values []float64
		for _, run := range runs {
			values = append(values, valuesOf(run)...)
		}
		return estimate(values)
	}
}

func valueOf(key string) func(*Run) []float64 {
	return func(r *Run) []float64 {
		if value, has := r.Values[key]; has {
			return []float64{value}
		}
		return nil
	}
}

// MetricNamed finds one. Without a method, precision, recall and wrong are the default's.
func MetricNamed(name string) (Metric, error) {
	var names []string
	for _, m := range Metrics {
		short := strings.TrimPrefix(m.Name, string(localize.Default)+".")
		names = append(names, short)
		if strings.EqualFold(name, m.Name) || strings.EqualFold(name, short) {
			return m, nil
		}
	}
	return Metric{}, input.Unknown("metric", name, names)
}

// Format writes a value for people.
func (u Unit) Format(value float64) string {
	switch {
	case math.IsNaN(value):
		return "-"
	case math.IsInf(value, 1):
		return "never"
	case u == Ratio:
		return fmt.Sprintf("%.3f×", value)
	case u == Share && value > 0 && value < 0.00995:
		return strconv.FormatFloat(value, 'f', 1-int(math.Floor(math.Log10(value))), 64)
	case u == Share:
		return fmt.Sprintf("%.3f", value)
	case u == Seconds && math.Abs(value) < 0.9995:
		return fmt.Sprintf("%.3g ms", 1e3*value)
	case u == Seconds:
		return fmt.Sprintf("%.2f s", value)
	case math.Abs(value) < 100:
		return fmt.Sprintf("%.3g", value)
	}
	return fmt.Sprintf("%.0f", value)
}

// Interval writes that of an estimate, or "".
func (u Unit) Interval(e Estimate) string {
	if math.IsNaN(e.Low) {
		return ""
	}
	return u.Format(e.Low) + " to " + u.Format(e.High)
}
