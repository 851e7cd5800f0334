package e2e

import (
	"fmt"
	"testing"
	"time"

	"volur/testbed/bulk"
	"volur/testbed/lab"
)

// reportGoodput reports a goodput, and whether the lab has been faithful since its counters were reset.
func reportGoodput(b *testing.B, bitsPerSecond float64) {
	b.ReportMetric(bitsPerSecond/1e9, "Gbit/s")
	reportFaithful(b)
}

// BenchmarkHostPorts reports what Cubic carries across five switches, on each kind of host port.
func BenchmarkHostPorts(b *testing.B) {
	const common = " --congestion cubic --keep-awake --host-port "
	for _, port := range []string{"xdp", "offload"} {
		for _, rate := range []string{"10Gbit", "100Gbit"} {
			b.Run(fmt.Sprintf("one flow at %s on %s", rate, port), func(b *testing.B) {
				up(b, "paper --rate "+rate+common+port, "iperf3")
				reportGoodput(b, iperf(b, "h1", "h48", "--time 3 --omit 1").Received.Bitrate)
			})
		}
		b.Run("24 pairs at 1Gbit on "+port, func(b *testing.B) {
			up(b, "fattree:8 --rate 1Gbit"+common+port)
			reportGoodput(b, goodputOfPairs(b, 24))
		})
	}
}

// goodputOfPairs runs a flow from each of some hosts in the first half of the lab to a host in the second half.
func goodputOfPairs(b *testing.B, pairs int) float64 {
	l, err := lab.Open("")
	must(b, err)
	half := len(l.Hosts) / 2
	var flows []*bulk.Flow
	for pair := range pairs {
		src := pair * half / pairs
		flow, err := bulk.Start(b.Context(), l, l.Hosts[src].Name, l.Hosts[half+src].Name, 0)
		must(b, err)
		defer flow.Close()
		flows = append(flows, flow)
	}

	time.Sleep(time.Second) // Slow start is left out.
	goodput, err := bulk.Goodput(b.Context(), 3*time.Second, flows...)
	must(b, err)
	return float64(goodput)
}
