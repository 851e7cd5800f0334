package reading

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"volur/internal/input"
)

// The files in testdata are from iperf 3.12 over loopback, which for some was limited to 10 Mbit/s.
func recorded(t testing.TB, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// describeIperf gives the metrics and then each series, with three digits and with the times since the start.
func describeIperf(text string) string {
	output := outputOf(text)
	result, err := Iperf3(output)
	if err != nil {
		return err.Error()
	}
	var description strings.Builder
	for _, metric := range result.Metrics {
		fmt.Fprintf(&description, "%s=%.3g ", metric.Name, metric.Value)
	}
	for _, series := range result.Series {
		fmt.Fprintf(&description, "%s: ", series.Name)
		for _, point := range series.Points {
			fmt.Fprintf(&description, "%.3g@%.1f ", point.Value, (point.At - output.Start).Seconds())
		}
	}
	return strings.TrimSpace(description.String())
}

func TestIperf3sOwnOutput(t *testing.T) {
	const udpSeries = `throughput: 9.74e+06@0.5 9.7e+06@1.0 jitter: 0.000374@0.5 0.000275@1.0 loss: 0.501@0.5 0.515@1.0`
	for name, want := range map[string]string{
		"tcp.json": `throughput=9.4e+06 bytes=1.18e+06 retransmissions=9 rtt=0.0146
			throughput: 9.42e+06@0.5 9.36e+06@1.0 retransmissions: 4@0.5 5@1.0
			rtt: 0.0141@0.5 0.0151@1.0 cwnd: 1.74e+04@0.5 2.17e+04@1.0`,
		"parallel.txt": `throughput=9.33e+06 bytes=1.17e+06 retransmissions=15
			throughput: 9.33e+06@0.5 9.2e+06@1.0 retransmissions: 12@0.5 3@1.0 cwnd: 2.17e+04@0.5 2.03e+04@1.0`,
		"udp.json":   `throughput=9.71e+06 bytes=1.23e+06 jitter=0.000439 loss=0.508 ` + udpSeries,
		"server.txt": `throughput=9.71e+06 bytes=1.23e+06 jitter=0.000439 loss=0.508 ` + udpSeries,
		"udp.txt": `throughput=2e+07 bytes=2.5e+06 jitter=9.6e-05 loss=0
			throughput: 2e+07@0.5 2e+07@1.0 jitter: 9.2e-05@0.5 9.6e-05@1.0 loss: 0@0.5 0@1.0`,
		"bidir.txt": `throughput=2e+07 bytes=2.5e+06 retransmissions=0
			throughput: 2e+07@0.5 2e+07@1.0 retransmissions: 0@0.5 0@1.0 cwnd: 1.29e+05@0.5 2.06e+05@1.0`,
		"reverse.json": `throughput=2e+07 bytes=2.5e+06 retransmissions=0
			throughput: 2e+07@0.5 2e+07@1.0 2e+07@1.5 2e+07@2.0`,
		"omit.txt": `throughput=2e+07 bytes=2.5e+06 retransmissions=0 throughput: 2e+07@0.5 2e+07@1.5 2e+07@2.0
			retransmissions: 0@0.5 0@1.5 0@2.0 cwnd: 2.06e+05@0.5 2.03e+05@1.5 2.03e+05@2.0`,
		"interrupted.txt": `retransmissions=0 throughput: 2.1e+07@0.5 2.1e+07@1.0 1.75e+07@1.3
			retransmissions: 0@0.5 0@1.0 0@1.3 cwnd: 2.8e+05@0.5 2.8e+05@1.0 2.8e+05@1.3`,
		"interrupted.json": `retransmissions=0 rtt=6e-05 throughput: 2.1e+07@0.5 2.1e+07@1.0 1.75e+07@1.2
			retransmissions: 0@0.5 0@1.0 0@1.2 rtt: 4.2e-05@0.5 8.2e-05@1.0 5.6e-05@1.2
			cwnd: 4.11e+05@0.5 4.11e+05@1.0 4.11e+05@1.2`,
		"refused.json": `iperf3 failed: unable to connect to server: Connection refused`,
	} {
		want = strings.Join(strings.Fields(want), " ")
		// A server goes on to print further tests.
		for copies := 1; copies <= 2; copies++ {
			if got := describeIperf(strings.Repeat(recorded(t, name), copies)); got != want {
				t.Errorf("%d of %s:\ngot  %s\nwant %s", copies, name, got, want)
			}
		}
	}
}

func TestAStreamedReportReadsLikeAWholeOne(t *testing.T) {
	text := recorded(t, "reverse.json")
	var report struct {
		Start, End any
		Intervals  []any
	}
	if err := json.Unmarshal([]byte(text), &report); err != nil {
		t.Fatal(err)
	}
	var streamed strings.Builder
	send := func(event string, data any) {
		_ = json.NewEncoder(&streamed).Encode(map[string]any{"event": event, "data": data})
	}
	send("start", report.Start)
	for _, interval := range report.Intervals {
		send("interval", interval)
	}
	send("end", report.End)
	want := describeIperf(text)
	if got := describeIperf(streamed.String()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestATestThatFinishedWithNothingReceivedHasNoThroughput(t *testing.T) {
	if got := describeIperf(recorded(t, "interrupted.txt") + "iperf Done."); !strings.HasPrefix(got, "throughput=0 ") {
		t.Errorf("got %s", got)
	}
}

func TestOtherOutputIsNotTakenForIperf3s(t *testing.T) {
	if got := describeIperf(`{"a": 1}`); got != `there is no report of iperf3: the output is "{\"a\": 1}"` {
		t.Errorf("got %s", got)
	}
}

func FuzzIperf3(f *testing.F) {
	for _, name := range []string{"udp.json", "reverse.json", "parallel.txt", "omit.txt", "server.txt"} {
		f.Add(recorded(f, name))
	}
	f.Fuzz(func(t *testing.T, text string) {
		result, err := Iperf3(outputOf(text))
		if err != nil && !input.IsBad(err) || err == nil && len(result.Metrics)+len(result.Series) == 0 {
			t.Errorf("got %v, %v", result, err)
		}
	})
}
