package e2e

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/testbed/results"
)

// BenchmarkPortsDCTCPQueue reports the queue that two long DCTCP flows keep at a 1 Gbit/s port, which marks from 20
// packets on.
func BenchmarkPortsDCTCPQueue(b *testing.B) {
	const samples, frameSize = 400, 1538
	onEachPort(b, func(b *testing.B, port string) {
		up(b, "leafspine:2,1,3 --rate 1Gbit --scale 10 --congestion dctcp --host-port "+port, "iperf3")
		for i, sender := range []string{"h1", "h2"} {
			background(b, "h3", fmt.Sprintf("iperf3 --server --port %d", 6000+i))
			time.Sleep(300 * time.Millisecond)
			background(b, sender, fmt.Sprintf("iperf3 --client h3 --port %d --time 30", 6000+i))
		}
		time.Sleep(time.Second)

		lab := openLab(b)
		volur(b, "stats --reset")
		var queue []float64
		for range samples {
			time.Sleep(7 * time.Millisecond)
			now, err := lab.Stats(b.Context())
			must(b, err)
			for _, link := range now.Links {
				if link.To == "h3" {
					queue = append(queue, float64(link.QueueBytes)/frameSize)
				}
			}
		}
		slices.Sort(queue)
		b.ReportMetric(queue[samples/20], "p5-packets")
		b.ReportMetric(queue[samples/2], "median-packets")
		b.ReportMetric(queue[samples-samples/20], "p95-packets")
		reportFaithful(b)
	})
}

// BenchmarkPortsReno reports Reno's goodput at a random loss of 0.1%, as a share of what Mathis's formula gives.
func BenchmarkPortsReno(b *testing.B) {
	const loss, segmentBits, roundTrip = 0.001, 8 * 1448, 0.004
	mathis := segmentBits / roundTrip * math.Sqrt(1.5/loss)
	onEachPort(b, func(b *testing.B, port string) {
		up(b, tiny+" --rate 1Gbit --congestion reno --host-port "+port, "iperf3")
		volur(b, "link set s1 s2 --delay 1940us")
		volur(b, "fault add link s1 s2 --one-way --loss 0.1%")
		b.ReportMetric(100*iperf(b, "a", "b", "--time 15 --omit 1").Received.Bitrate/mathis, "%-of-Mathis")
		reportFaithful(b)
	})
}

// onEachPort runs a benchmark once for each kind of host port.
func onEachPort(b *testing.B, run func(b *testing.B, port string)) {
	for _, port := range []string{"xdp", "offload"} {
		b.Run(port, func(b *testing.B) { run(b, port) })
	}
}

// reportFaithful reports whether the lab has been faithful since its counters were reset.
func reportFaithful(b *testing.B) {
	faithful := 0.0
	if stats(b).Faithful {
		faithful = 1
	}
	b.ReportMetric(faithful, "faithful")
}

// BenchmarkPortsFastSender reports what a sender gets that is faster than its own link of 100 Mbit/s, as a share of the
// goodput that the link allows.
func BenchmarkPortsFastSender(b *testing.B) {
	const linkRate, frameOnWire = 100e6, 1538
	onEachPort(b, func(b *testing.B, port string) {
		up(b, tiny+" --rate 1Gbit --congestion cubic --host-port "+port, "iperf3")
		volur(b, "link set a s1 --rate 100Mbit")
		tcp := iperf(b, "a", "b", "--time 2")
		udp := iperf(b, "a", "b", "--time 2 --udp --bitrate 0 --length 1472")
		_, _, drops := statsOfHostA(b)
		b.ReportMetric(100*tcp.Received.Bitrate/(linkRate*1448/frameOnWire), "%-TCP")
		b.ReportMetric(100*udp.Received.Bitrate/(linkRate*1472/frameOnWire), "%-UDP")
		b.ReportMetric(float64(drops)+float64(udp.Sum.Lost), "lost")
	})
}

// BenchmarkPaperLoad reports flow completion times in model time, under the paper's load. Every case gets the same
// flows: those that start in 500 ms of model time. The load takes about half of that to build up.
func BenchmarkPaperLoad(b *testing.B) {
	const template = `
version: 1
topology: paper
lab: {scale: %d, congestion: dctcp, host_port: %s}
duration: %dms
drain: %dms
workload: {sizes: websearch, load: 40%%}`
	cases := []struct {
		port  string
		scale int
	}{{"xdp", 40}, {"offload", 40}, {"offload", 20}, {"offload", 14}, {"offload", 10}, {"offload", 5}}
	for _, c := range cases {
		b.Run(fmt.Sprint(c.port, " at ", c.scale), func(b *testing.B) {
			sandbox.Require(b)
			folder := b.TempDir()
			text := fmt.Sprintf(template, c.scale, c.port, 500*c.scale, 500*c.scale)
			volur(b, "run", writeFile(b, "load.yaml", text), "--out", folder)
			r, err := results.Read(folder)
			must(b, err)

			run := r.Runs[0]
			for _, metric := range []string{results.MeanFCT, results.TailFCT, results.SmallFCT} {
				b.ReportMetric(1000*run.Values[metric]/float64(c.scale), metric+"-ms")
			}
			b.ReportMetric(run.Values[results.Unfinished], "unfinished")
			b.ReportMetric(r.Summarise(nil).Metrics["faithful"].Value, "faithful")
		})
	}
}
