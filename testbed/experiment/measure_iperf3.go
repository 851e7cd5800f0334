package experiment

import (
	"errors"
	"time"

	"volur/testbed/reading"
	"volur/testbed/results"
)

// iperf3Quantities are the metrics that reading.Iperf3 may give.
var iperf3Quantities = []struct {
	name    string
	meaning string
	unit    results.Unit
	// isAveraged says that the metric of several hosts is their mean, and not their sum.
	isAveraged bool
}{
	{"throughput", "rate at which the data arrived", results.BitsPerSecond, false},
	{"bytes", "data that arrived", results.Bytes, false},
	{"retransmissions", "segments that were sent again", results.Number, false},
	{"rtt", "mean round-trip time", results.Seconds, true},
	{"jitter", "jitter of the datagrams", results.Seconds, true},
	{"loss", "datagrams that were lost", results.Share, true},
}

func (c Command) iperf3Metrics() (metrics []results.OwnMetric) {
	for _, q := range iperf3Quantities {
		metrics = append(metrics, results.OwnMetric{Name: c.Label() + "." + q.name, Meaning: q.meaning, Unit: q.unit})
	}
	return metrics
}

func (c Command) measureIperf3(m *Measured, outputs [][]reading.Output, clock Clock) {
	values := map[string][]float64{}
	for i, host := range c.Hosts {
		var output reading.Output
		if len(outputs[i]) > 0 {
			output = outputs[i][0]
		}
		result, err := reading.Iperf3(output)
		hasTotals := false
		for _, metric := range result.Metrics {
			values[metric.Name] = append(values[metric.Name], clock.inModelUnits(metric.Value, metric.Unit))
			hasTotals = hasTotals || metric.Unit == reading.BitsPerSecond
		}
		if err == nil && !hasTotals {
			err = errors.New(`the test did not finish: shorten it, or lengthen "drain"`)
		}
		if err != nil {
			m.addProblem(i, "throughput", err)
		}

		name := c.Label()
		if len(c.Hosts) > 1 {
			name += " " + host
		}
		for _, series := range result.Series {
			m.Series = append(m.Series, iperf3Series(name, series, output, clock))
		}
	}

	for _, q := range iperf3Quantities {
		if len(values[q.name]) < len(c.Hosts) {
			continue
		}
		value, _ := reading.Summarize("sum", values[q.name])
		if q.isAveraged {
			value /= float64(len(c.Hosts))
		}
		m.Values[c.Label()+"."+q.name] = value
	}
}

// iperf3Series converts a series that has a point at the end of each interval.
func iperf3Series(name string, read reading.Series, output reading.Output, clock Clock) results.Series {
	series := results.Series{Name: name, Measure: read.Name, Unit: read.Unit}
	if read.Unit == reading.BitsPerSecond {
		series.Measure = results.Goodput
	}
	var previous time.Duration
	for _, point := range read.Points {
		series.Add(clock.seconds(output, (previous+point.At)/2), clock.inModelUnits(point.Value, read.Unit))
		previous = point.At
	}
	return series
}

// inModelUnits undoes the scale in a rate, so that it compares with the rates of the topology's links.
func (c Clock) inModelUnits(value float64, unit string) float64 {
	if unit == reading.BitsPerSecond {
		return value * float64(c.Scale)
	}
	return value
}
