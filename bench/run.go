// Package bench measures Volur and its peers side by side.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"volur/bench/internal/peer"
	"volur/internal/machine"
)

// FormatVersion is that of a Report as JSON.
const FormatVersion = 1

// Metric names a figure, with its unit.
type Metric string

// The metrics.
const (
	Mpps         Metric = "mpps"
	Gbps         Metric = "gbit_s"
	OfferedMpps  Metric = "offered_mpps"
	LossPercent  Metric = "loss_percent"
	Reordered    Metric = "reordered"
	CPUPerPacket Metric = "cpu_ns_per_packet"
	LatencyP50   Metric = "latency_p50_us"
	LatencyP99   Metric = "latency_p99_us"
	LatencyP999  Metric = "latency_p999_us"
	ZeroLossMpps Metric = "zero_loss_mpps"
	UpSeconds    Metric = "up_s"
	DownSeconds  Metric = "down_s"
	MemoryMB     Metric = "memory_mb"
	UpPerHost    Metric = "up_ms_per_host"
	MBPerHost    Metric = "mb_per_host"
	CostPercent  Metric = "cost_percent"
	StallMedian  Metric = "stall_p50_ms"
	StallLongest Metric = "stall_max_ms"
	UpdateP50    Metric = "update_p50_ms"
	UpdateP99    Metric = "update_p99_ms"
	ConvergedP99 Metric = "converged_p99_ms"
	Seconds      Metric = "seconds"
	PeakMB       Metric = "peak_mb"
	AllSeconds   Metric = "all_switches_s"
	AllPeakMB    Metric = "all_switches_peak_mb"
	RestingCPU   Metric = "resting_cpu_percent"
	StateMB      Metric = "state_mb"
	Precision    Metric = "precision"
	Recall       Metric = "recall"
)

// Metrics lists them as a table shows them. The first that a result has is its headline.
var Metrics = []Metric{
	Mpps, Gbps, ZeroLossMpps, OfferedMpps, LossPercent, Reordered, CPUPerPacket, LatencyP50, LatencyP99, LatencyP999, UpSeconds, DownSeconds, MemoryMB, UpPerHost, MBPerHost,
	CostPercent, StallMedian, StallLongest, UpdateP99, UpdateP50, ConvergedP99, Seconds, PeakMB, AllSeconds, AllPeakMB, RestingCPU, StateMB, Precision, Recall,
}

type sample map[Metric]float64

// Case is one system on one piece of work.
type Case struct {
	work, system string
	measure      func(context.Context) (sample, error)
}

// Spread is the repeats of one figure.
type Spread struct {
	Median  float64   `json:"median"`
	Min     float64   `json:"min"`
	Max     float64   `json:"max"`
	Samples []float64 `json:"samples"`
}

func (s Spread) with(value float64) Spread {
	s.Samples = append(s.Samples, value)
	sorted := slices.Sorted(slices.Values(s.Samples))
	s.Median = (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
	s.Min = sorted[0]
	s.Max = sorted[len(sorted)-1]
	return s
}

// Result is the figures of a Case.
type Result struct {
	Work    string            `json:"work"`
	System  string            `json:"system"`
	Metrics map[Metric]Spread `json:"metrics"`
	// Skipped says why there are none.
	Skipped string `json:"skipped,omitempty"`
}

// Report is the outcome of a run.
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

// Run measures each case in turn and then begins again, so that a machine's drift strikes all alike.
// It calls starting before each measurement.
func Run(ctx context.Context, cases []Case, repeats int, keepAwake bool, starting func(what string)) (*Report, error) {
	if err := machine.RequireRoot(); err != nil {
		return nil, err
	}
	if keepAwake {
		awake, err := machine.KeepAwake()
		if err != nil {
			return nil, err
		}
		defer awake.Close()
	}
	report := &Report{
		FormatVersion: FormatVersion, Date: time.Now().UTC().Truncate(time.Second), Repeats: repeats, KeptAwake: keepAwake,
		Kernel: machine.Kernel(), Processor: machine.Fact("/proc/cpuinfo", "model name"), CPUs: len(machine.CPUs()),
	}
	for _, c := range cases {
		report.Results = append(report.Results, Result{Work: c.work, System: c.system, Metrics: map[Metric]Spread{}})
	}
	for range repeats {
		for i, c := range cases {
			starting(c.work + ": " + c.system)
			awaitIdle()
			figures, err := c.measure(ctx)
			if errors.Is(err, peer.ErrMissing) {
				report.Results[i].Skipped = err.Error()
			} else if err != nil {
				return nil, fmt.Errorf("%s, %s: %w", c.work, c.system, err)
			}
			for metric, value := range figures {
				report.Results[i].Metrics[metric] = report.Results[i].Metrics[metric].with(value)
			}
		}
	}
	return report, nil
}

// awaitIdle gives the kernel a while to clear away the last case's namespaces, which it does in the background.
func awaitIdle() {
	const look, looks = 100 * time.Millisecond, 20
	cpus := machine.CPUs()
	for range looks {
		before := machine.IdleTime(cpus)
		time.Sleep(look)
		if busy := look*time.Duration(len(cpus)) - (machine.IdleTime(cpus) - before); busy <= look/10*time.Duration(len(cpus)) {
			return
		}
	}
}

// Works groups the results by their work, in the order in which each first comes.
func (r *Report) Works() (groups [][]Result) {
	for _, result := range r.Results {
		i := slices.IndexFunc(groups, func(group []Result) bool { return group[0].Work == result.Work })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], result)
	}
	return groups
}

// MetricsOf lists the metrics that any of the results has.
func MetricsOf(results []Result) []Metric {
	return slices.DeleteFunc(slices.Clone(Metrics), func(metric Metric) bool {
		return !slices.ContainsFunc(results, func(r Result) bool { return r.Metrics[metric].Samples != nil })
	})
}
