package experiment

import (
	"cmp"
	"fmt"
	"time"

	"volur/testbed/reading"
	"volur/testbed/results"
)

// Clock relates a command's output to the run that it was a part of.
type Clock struct {
	Start  time.Time
	Warmup time.Duration
	Scale  int
}

// seconds turns a time within an output into seconds from the run's start.
func (c Clock) seconds(output reading.Output, at time.Duration) float64 {
	return output.Origin.Add(at).Sub(c.Start).Round(time.Microsecond).Seconds()
}

// Measured is what a command's output gave.
type Measured struct {
	// Values has the metrics by name.
	Values map[string]float64
	Series []results.Series
	// Problems has an entry for each of the command's hosts. It says what could not be read there, or is "".
	Problems []string
}

// metrics describes the metrics that the command's output may give.
func (c Command) metrics() (metrics []results.OwnMetric) {
	if c.Iperf3 {
		metrics = c.iperf3Metrics()
	}
	for _, r := range c.Readings {
		for _, summary := range r.summaries() {
			metrics = append(metrics, r.metric(summary, c.Label()))
		}
	}
	return metrics
}

// Measure reads the command's metrics and series. outputs has, for each of its hosts, the output of each turn.
// A metric covers all the hosts, so it has no value if any host's output cannot be read.
func (c Command) Measure(outputs [][]reading.Output, clock Clock) Measured {
	m := Measured{Values: map[string]float64{}, Problems: make([]string, len(c.Hosts))}
	if c.Iperf3 {
		c.measureIperf3(&m, outputs, clock)
	}
	for _, r := range c.Readings {
		c.measureReading(&m, &r, outputs, clock)
	}
	return m
}

func (c Command) measureReading(m *Measured, r *Reading, outputs [][]reading.Output, clock Clock) {
	var byHost [][]sample
	for i, host := range c.Hosts {
		samples, err := r.samples(outputs[i], clock)
		if err != nil {
			m.addProblem(i, r.Name, err)
			continue
		}
		byHost = append(byHost, samples)
		if !r.IsSeries {
			continue
		}
		series := r.series(samples)
		if len(c.Hosts) > 1 {
			series.Name = host
			series.Measure = r.Name
		}
		m.Series = append(m.Series, series)
	}

	if len(byHost) < len(c.Hosts) {
		return
	}
	for _, summary := range r.summaries() {
		if value, ok := r.summarize(summary, byHost, clock); ok {
			m.Values[r.metric(summary, c.Label()).Name] = value
		}
	}
}

// addProblem notes that a host's output did not give something, unless that host has a problem already.
func (m *Measured) addProblem(host int, what string, err error) {
	m.Problems[host] = cmp.Or(m.Problems[host], fmt.Sprintf("gave no %s (%v)", what, err))
}
