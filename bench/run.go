// Package bench measures Volur and its peers side by side. A peer is another system that does the same job, such as
// Open vSwitch or Mininet.
//
// This package is not part of Volur's public API, and may change in any release.
package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"volur/bench/internal/peer"
	"volur/internal/machine"
)

// A sample holds the figures of one measurement.
type sample map[Metric]float64

// Case is one system in one scenario, such as Open vSwitch forwarding 64 B frames over one hop.
type Case struct {
	scenario string
	system   string
	measure  func(context.Context) (sample, error)
}

// Run measures each case in turn and then begins again, so that a drift in the machine's speed affects all cases
// alike. It calls starting before each measurement.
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
		FormatVersion: formatVersion,
		Date:          time.Now().UTC().Truncate(time.Second),
		Kernel:        machine.Kernel(),
		Processor:     machine.ProcValue("/proc/cpuinfo", "model name"),
		CPUs:          len(machine.CPUs()),
		Repeats:       repeats,
		KeptAwake:     keepAwake,
	}
	for _, c := range cases {
		result := Result{Scenario: c.scenario, System: c.system, Metrics: map[Metric]Spread{}}
		report.Results = append(report.Results, result)
	}

	for range repeats {
		for i, c := range cases {
			starting(c.scenario + ": " + c.system)
			awaitIdle()
			figures, err := c.measure(ctx)
			if errors.Is(err, peer.ErrMissing) {
				report.Results[i].Skipped = err.Error()
			} else if err != nil {
				return nil, fmt.Errorf("%s, %s: %w", c.scenario, c.system, err)
			}
			for metric, value := range figures {
				report.Results[i].Metrics[metric] = report.Results[i].Metrics[metric].with(value)
			}
		}
	}
	return report, nil
}

// awaitIdle waits up to two seconds for the machine to be 90% idle. The kernel removes the last case's namespaces in
// the background.
func awaitIdle() {
	const (
		window     = 100 * time.Millisecond
		maxWindows = 20
	)
	cpus := machine.CPUs()
	available := window * time.Duration(len(cpus))
	for range maxWindows {
		idleBefore := machine.IdleTime(cpus)
		time.Sleep(window)
		idle := machine.IdleTime(cpus) - idleBefore
		if available-idle <= available/10 {
			return
		}
	}
}
