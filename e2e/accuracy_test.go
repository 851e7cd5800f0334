package e2e

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"volur/internal/machine"
)

// BenchmarkRateAccuracy gives iperf3's goodput as a share of what Ethernet leaves of the rate.
func BenchmarkRateAccuracy(b *testing.B) {
	const payloadShare = 1448.0 / 1538
	for _, megabits := range []int{10, 100, 500} {
		b.Run(fmt.Sprint(megabits, "Mbit"), func(b *testing.B) {
			up(b, tiny+" --rate unlimited", "iperf3")
			volur(b, fmt.Sprintf("link set s1 s2 --rate %dMbit", megabits))
			b.ReportMetric(100*iperf(b, "a", "b", "--time 5 --omit 1").Received.Bitrate/(float64(megabits)*1e6*payloadShare), "%-of-rate")
		})
	}
}

// BenchmarkDelayAccuracy gives the median round trip of ping over a link with 5 ms one way and none back.
func BenchmarkDelayAccuracy(b *testing.B) {
	up(b, tiny+" --rate unlimited", "ping")
	for _, link := range []string{"a s1", "s1 s2", "s2 b"} {
		volur(b, "link set --delay 0 "+link)
	}
	volur(b, "link set s1 s2 --delay 5ms --one-way")
	b.ReportMetric(pingTimes(b, 201)[100], "ms")
}

// BenchmarkIdleLab gives the daemons' share of a core, and all the memory that the lab takes, the kernel's too.
func BenchmarkIdleLab(b *testing.B) {
	const period = 10 * time.Second
	time.Sleep(2 * time.Second) // the kernel frees earlier labs
	free := machine.AvailableMemory()
	lab := up(b, "paper")
	cpuTime := func() (total time.Duration) {
		for _, pid := range lab.PIDs {
			threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
			for _, thread := range threads {
				text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%s/schedstat", pid, thread.Name()))
				nanoseconds, _ := strconv.Atoi(strings.Fields(string(text) + " 0")[0])
				total += time.Duration(nanoseconds)
			}
		}
		return total
	}
	before := cpuTime()
	time.Sleep(period)
	b.ReportMetric(100*float64(cpuTime()-before)/float64(period), "%-of-core")
	b.ReportMetric(float64(free-machine.AvailableMemory())/1e6, "MB")
}
