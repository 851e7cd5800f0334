package reading

import (
	"slices"
	"time"

	"volur/internal/input"
)

// The units of what Iperf3 returns. Rates and times are as iperf3 measured them, in real time.
const (
	BitsPerSecond = "bit/s"
	Seconds       = "s"
	Bytes         = "B"
	Count         = ""
	// Share is a number from 0 to 1.
	Share = "share"
)

// Result is what was read from a program whose output is known.
type Result struct {
	Metrics []Metric
	Series  []Series
}

// Metric is one number for a whole command.
type Metric struct {
	Name  string
	Unit  string
	Value float64
}

// Series is a quantity over time.
type Series struct {
	Name   string
	Unit   string
	Points []Point
}

// Point is a value of a series. If it covers an interval, At is the interval's end.
type Point struct {
	At    time.Duration
	Value float64
}

// A quantity is something that iperf3 measures.
type quantity struct{ name, unit string }

var (
	throughput      = quantity{"throughput", BitsPerSecond}
	transferred     = quantity{"bytes", Bytes}
	retransmissions = quantity{"retransmissions", Count}
	rtt             = quantity{"rtt", Seconds}
	cwnd            = quantity{"cwnd", Bytes}
	jitter          = quantity{"jitter", Seconds}
	loss            = quantity{"loss", Share}
)

// An iperfTest is one end's report on one test. With several streams, it has their sum.
type iperfTest struct {
	intervals []iperfInterval
	totals    map[quantity]float64
	// isReceiver is set if the intervals count what arrived. A sender's count what it wrote into its socket.
	isReceiver bool
	// server is the server's report, if the client asked for it with --get-server-output.
	server *iperfTest
	// failure is iperf3's own error message.
	failure string
}

type iperfInterval struct {
	// end is in seconds since the test began, with the time that --omit left out.
	end    float64
	values map[quantity]float64
}

// Iperf3 reads the first test in the output of an iperf3 client or server, in JSON or as text. Of a test in both
// directions, it reads the direction from the client to the server.
//
// The metric throughput is what the receiver got. The series is too, if the receiver's intervals are in the output:
// on a server, or with --reverse or --get-server-output. A test that was cut short has series, but may lack metrics.
func Iperf3(output Output) (Result, error) {
	test := readIperfJSON(output.documents())
	if test == nil {
		test = readIperfText(output.Lines)
	}
	if len(test.intervals) == 0 && len(test.totals) == 0 {
		if test.failure != "" {
			return Result{}, input.Errorf("iperf3 failed: %s", test.failure)
		}
		return Result{}, input.Errorf("there is no report of iperf3: %s", output.describe())
	}

	var result Result
	for _, q := range []quantity{throughput, transferred, retransmissions, rtt, jitter, loss} {
		if value, ok := test.totals[q]; ok {
			result.Metrics = append(result.Metrics, Metric{Name: q.name, Unit: q.unit, Value: value})
		}
	}
	sender := test
	receiver := test
	if test.server != nil && len(test.server.intervals) > 0 {
		if test.isReceiver {
			sender = test.server
		} else {
			receiver = test.server
		}
	}
	result.Series = slices.Concat(
		receiver.series(output.Start, throughput, jitter, loss),
		sender.series(output.Start, retransmissions, rtt, cwnd),
	)
	return result, nil
}

// series returns a series for each of the quantities that the intervals have. It takes the test to begin at start,
// because iperf3 holds its output back, and gives the time of day only in whole seconds.
func (t *iperfTest) series(start time.Duration, quantities ...quantity) []Series {
	var all []Series
	for _, q := range quantities {
		series := Series{Name: q.name, Unit: q.unit}
		for _, interval := range t.intervals {
			if value, ok := interval.values[q]; ok {
				series.Points = append(series.Points, Point{At: start + seconds(interval.end), Value: value})
			}
		}
		if len(series.Points) > 0 {
			all = append(all, series)
		}
	}
	return all
}

// addInterval adds an interval, unless it is the sliver that ends many tests, whose rate is far from any real one.
func (t *iperfTest) addInterval(end float64, values map[quantity]float64) {
	if count := len(t.intervals); count > 0 && end-t.intervals[count-1].end < t.intervals[0].end/10 {
		t.intervals[count-1].add(retransmissions, values)
		return
	}
	t.intervals = append(t.intervals, iperfInterval{end: end, values: values})
}

// add adds a quantity of other to the interval's own, if other has it.
func (i iperfInterval) add(q quantity, other map[quantity]float64) {
	if value, ok := other[q]; ok {
		i.values[q] += value
	}
}
