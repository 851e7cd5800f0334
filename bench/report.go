package bench

import (
	"slices"
	"time"
)

// formatVersion is the version of a Report's JSON.
const formatVersion = 1

// Metric names a figure, with its unit.
type Metric string

// The metrics. docs/benchmarks.md and docs/performance.md say how each is measured.
const (
	Mpps            Metric = "mpps"
	Gbps            Metric = "gbit_s"
	Faithful        Metric = "faithful"
	OfferedMpps     Metric = "offered_mpps"
	LossPercent     Metric = "loss_percent"
	SinkLossPercent Metric = "sink_loss_percent"
	Reordered       Metric = "reordered"
	CPUPerPacket    Metric = "cpu_ns_per_packet"
	LatencyP50      Metric = "latency_p50_us"
	LatencyP99      Metric = "latency_p99_us"
	LatencyP999     Metric = "latency_p999_us"
	ZeroLossMpps    Metric = "zero_loss_mpps"
	UpSeconds       Metric = "up_s"
	DownSeconds     Metric = "down_s"
	MemoryMB        Metric = "memory_mb"
	UpPerHost       Metric = "up_ms_per_host"
	MBPerHost       Metric = "mb_per_host"
	CostPercent     Metric = "cost_percent"
	StallMedian     Metric = "stall_p50_ms"
	StallLongest    Metric = "stall_max_ms"
	UpdateP50       Metric = "update_p50_ms"
	UpdateP99       Metric = "update_p99_ms"
	ConvergedP99    Metric = "converged_p99_ms"
	Seconds         Metric = "seconds"
	PeakMB          Metric = "peak_mb"
	AllSeconds      Metric = "all_switches_s"
	AllPeakMB       Metric = "all_switches_peak_mb"
	RestingCPU      Metric = "resting_cpu_percent"
	StateMB         Metric = "state_mb"
	Precision       Metric = "precision"
	Recall          Metric = "recall"
)

// metricOrder lists the metrics in the order of a table's columns. The first that a result has is its headline.
var metricOrder = []Metric{
	Mpps, Gbps, Faithful, ZeroLossMpps, OfferedMpps, LossPercent, SinkLossPercent, Reordered, CPUPerPacket,
	LatencyP50, LatencyP99, LatencyP999,
	UpSeconds, DownSeconds, MemoryMB, UpPerHost, MBPerHost,
	CostPercent, StallMedian, StallLongest,
	UpdateP99, UpdateP50, ConvergedP99,
	Seconds, PeakMB, AllSeconds, AllPeakMB, RestingCPU, StateMB, Precision, Recall,
}

// Spread holds the values that one metric took over the repeats.
type Spread struct {
	Median  float64   `json:"median"`
	Min     float64   `json:"min"`
	Max     float64   `json:"max"`
	Samples []float64 `json:"samples"`
}

// with returns the spread with one more sample.
func (s Spread) with(value float64) Spread {
	samples := slices.Concat(s.Samples, []float64{value})
	return Spread{Median: median(samples), Min: slices.Min(samples), Max: slices.Max(samples), Samples: samples}
}

// Result holds the figures of one Case.
type Result struct {
	// Scenario says what was measured, such as "1 hop, 64 B".
	Scenario string `json:"work"`
	// System names the forwarder, or the variant of the scenario.
	System  string            `json:"system"`
	Metrics map[Metric]Spread `json:"metrics"`
	// Skipped says why there are no figures, if there are none.
	Skipped string `json:"skipped,omitempty"`
}

// Report holds the results of a benchmark, and describes the machine that it ran on.
type Report struct {
	FormatVersion int       `json:"format_version"`
	Date          time.Time `json:"date"`
	Kernel        string    `json:"kernel"`
	Processor     string    `json:"processor"`
	CPUs          int       `json:"cpus"`
	Repeats       int       `json:"repeats"`
	KeptAwake     bool      `json:"kept_awake"`
	Results       []Result  `json:"results"`
	Targets       []Target  `json:"targets,omitempty"`
}

// ByScenario groups the results by their scenario, in order of first appearance.
func (r *Report) ByScenario() (groups [][]Result) {
	for _, result := range r.Results {
		i := slices.IndexFunc(groups, func(group []Result) bool { return group[0].Scenario == result.Scenario })
		if i < 0 {
			groups = append(groups, []Result{result})
		} else {
			groups[i] = append(groups[i], result)
		}
	}
	return groups
}

// MetricsOf lists the metrics that any of the results has, with the headline first.
func MetricsOf(results []Result) (metrics []Metric) {
	for _, metric := range metricOrder {
		if slices.ContainsFunc(results, func(r Result) bool { return r.Metrics[metric].Samples != nil }) {
			metrics = append(metrics, metric)
		}
	}
	return metrics
}
