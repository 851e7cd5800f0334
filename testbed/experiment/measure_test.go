package experiment

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"volur/testbed/reading"
)

// measure reads the output of a command with some keys. hosts has the turns of each host, with "|" between them.
// The turns begin ten seconds apart, and each prints a line a second.
func measure(t *testing.T, keys string, clock Clock, hosts ...string) Measured {
	t.Helper()
	text := fmt.Sprintf(`workload: {hosts: "h[1-%d]", command: a, %s}`, len(hosts), keys)
	var outputs [][]reading.Output
	for _, printed := range hosts {
		var turns []reading.Output
		for i, turn := range strings.Split(printed, "|") {
			output := reading.Output{Origin: clock.Start.Add(time.Duration(i) * 10 * time.Second)}
			for j, line := range strings.Split(turn, "\n") {
				output.Lines = append(output.Lines, reading.Line{At: time.Duration(j) * time.Second, Text: line})
			}
			turns = append(turns, output)
		}
		outputs = append(outputs, turns)
	}
	return readRuns(t, text)[0].Commands[0].Measure(outputs, clock)
}

func TestMetricsAreReadFromOutput(t *testing.T) {
	for _, c := range []struct {
		definition string
		hosts      []string
		want       string
		problem    string
	}{
		{`'lost (\S+)'`, []string{"lost 3\nother\nlost -2"}, "map[m:-2]", ""},
		{`{unit: ms, take: [min, count]}`, []string{"1500\n500ms\n2s"}, "map[m.count:3 m.min:0.5]", ""},
		{`{unit: "%"}`, []string{"50%"}, "map[m:0.5]", ""},
		{`{json: a.b, unit: Mbit/s, take: sum}`, []string{`{"a": {"b": 1}}`, `{"a": {"b": 2}}`}, "map[m:3e+06]", ""},
		{`{pattern: error, take: count}`, []string{"all well"}, "map[m:0]", ""},
		{`{take: changes}`, []string{"a||a|b", "c|c"}, "map[m:1]", ""},
		{`{take: changes}`, []string{""}, "map[]", "standard output is empty"},
		{`'lost (\S+)'`, []string{"crashed", "lost 0"}, "map[]", `gave no m (nothing matches the pattern`},
		{`{take: max}`, []string{"1\nNaN"}, "map[]", `"NaN" is not a number`},
		{`{take: sum}`, []string{"1e308\n1e308"}, "map[]", "is not a number"},
	} {
		m := measure(t, "metrics: {m: "+c.definition+"}", Clock{}, c.hosts...)
		problem := m.Problems[0]
		if fmt.Sprint(m.Values) != c.want || !strings.Contains(problem, c.problem) || c.problem == "" && problem != "" {
			t.Errorf("%+v: got %v and %q", c, m.Values, m.Problems)
		}
	}
}

func TestASeriesHasItsGapsAndItsSummariesLeaveOutTheWarmup(t *testing.T) {
	clock := Clock{Start: time.Now(), Warmup: time.Second}
	m := measure(t, "series: {s: {unit: KB, take: max}}", clock, "9\n2||3")
	series := m.Series[0]
	got := fmt.Sprintln(series.Name, series.Unit, series.Times, series.Values, m.Values)
	if want := "s B [0 1 10 20] [9000 2000 NaN 3000] map[s.max:3000]\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}

	series = measure(t, "series: {leader: {unit: text}}", clock, "e1", "e2\ne1").Series[1]
	if got := fmt.Sprintln(series.Measure, series.Name, series.States); got != "leader h2 [e2 e1]\n" {
		t.Errorf("got %s", got)
	}
}

func TestIperf3sRatesAreAddedUpAndScaled(t *testing.T) {
	const interval = "[  5]   0.00-2.00   sec  2.50 MBytes  10.0 Mbits/sec\n"
	const finished = interval + "[  5]   0.00-2.00   sec  2.50 MBytes  10.0 Mbits/sec   receiver"
	clock := Clock{Scale: 10}
	m := measure(t, "name: f, output: iperf3", clock, finished, finished)
	series := m.Series[1]
	got := fmt.Sprintln(m.Values["f.throughput"], series.Name, series.Times, series.Values)
	if want := "2e+08 f h2 [1] [1e+08]\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}

	m = measure(t, "name: f, output: iperf3", clock, finished, interval)
	if len(m.Values) > 0 || m.Problems[0] != "" || !strings.Contains(m.Problems[1], "did not finish") {
		t.Errorf("with a test that was cut short, got %v and %q", m.Values, m.Problems)
	}
}
