package e2e

import (
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

// runBottleneck sends a flow through a link of 100 Mbit/s that marks at 30 KB. Once the flow has settled, it
// measures the given number of bytes, and returns the link's counters and the goodput in bits per second.
func runBottleneck(t testing.TB, congestion string, bytes int64) (link testbed.LinkStats, goodput float64) {
	up(t, tiny+" --rate 1Gbit --congestion "+congestion)
	volur(t, "link set s1 s2 --rate 100Mbit --ecn 30KB")
	client, server := connect(t, openLab(t), "a", "b", overIPv4)
	s := startStream(t, client, server)
	s.awaitProgress()
	contains(t, volur(t, "exec a -- ss -ti"), " "+congestion+" ")

	volur(t, "stats --reset")
	began := time.Now()
	before := s.received.Load()
	eventually(t, "the flow has sent enough", func() bool { return s.received.Load() > before+bytes })
	goodput = 8 * float64(s.received.Load()-before) / time.Since(began).Seconds()

	for _, link := range stats(t).Links {
		if link.From == "s1" && link.To == "s2" {
			return link, goodput
		}
	}
	t.Fatal("the stats have no link from s1 to s2")
	return link, goodput
}

func TestDCTCPKeepsTheQueueShortWhereCubicFillsIt(t *testing.T) {
	sandbox.Require(t)
	t.Run("dctcp", func(t *testing.T) {
		link, _ := runBottleneck(t, "dctcp", 30<<20)
		if link.ECNMarked == 0 || len(link.Drops) > 0 || link.LongestQueueBytes > 128_000 {
			t.Errorf("got %+v", link)
		}
		contains(t, volur(t, "exec a -- cat /proc/sys/net/ipv4/tcp_available_congestion_control"), "dctcp")
	})
	t.Run("cubic", func(t *testing.T) {
		link, _ := runBottleneck(t, "cubic", 40<<20)
		if link.Drops["queue_full"] == 0 || link.LongestQueueBytes < 250_000 {
			t.Errorf("got %+v", link)
		}
	})
	checkFails(t, 2, `did you mean "dctcp"`, "up paper --congestion dtcp")
}

// BenchmarkBottleneck reports the goodput, the longest queue and the drops of each congestion control.
func BenchmarkBottleneck(b *testing.B) {
	for _, congestion := range []string{"dctcp", "cubic"} {
		b.Run(congestion, func(b *testing.B) {
			link, goodput := runBottleneck(b, congestion, 60<<20)
			b.ReportMetric(goodput/1e6, "Mbit/s")
			b.ReportMetric(float64(link.LongestQueueBytes)/1000, "KB-longest-queue")
			b.ReportMetric(float64(link.Drops["queue_full"]), "drops")
		})
	}
}
