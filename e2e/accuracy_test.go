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

// BenchmarkRateAccuracy reports iperf3's goodput, as a share of the most that the link's rate allows.
func BenchmarkRateAccuracy(b *testing.B) {
	// A full TCP segment has 1448 bytes of payload, and takes the time of 1538 bytes on Ethernet.
	const payloadShare = 1448.0 / 1538
	for _, megabits := range []int{10, 100, 500} {
		b.Run(fmt.Sprint(megabits, "Mbit"), func(b *testing.B) {
			up(b, tiny+" --rate unlimited", "iperf3")
			volur(b, fmt.Sprintf("link set s1 s2 --rate %dMbit", megabits))
			goodput := iperf(b, "a", "b", "--time 5 --omit 1").Received.Bitrate
			ideal := float64(megabits) * 1e6 * payloadShare
			b.ReportMetric(100*goodput/ideal, "%-of-rate")
		})
	}
}

// BenchmarkDelayAccuracy reports ping's median round trip over a link with a delay of 5 ms out and none back.
func BenchmarkDelayAccuracy(b *testing.B) {
	const pings = 201
	up(b, tiny+" --rate unlimited", "ping")
	for _, link := range []string{"a s1", "s1 s2", "s2 b"} {
		volur(b, "link set --delay 0 "+link)
	}
	volur(b, "link set s1 s2 --delay 5ms --one-way")
	b.ReportMetric(pingTimes(b, pings)[pings/2], "ms")
}

// BenchmarkIdleLab reports the daemons' share of a core, and all the memory that a lab takes, including the kernel's.
func BenchmarkIdleLab(b *testing.B) {
	const period = 10 * time.Second
	time.Sleep(2 * time.Second) // The kernel needs time to free earlier labs.
	memoryBefore := machine.AvailableMemory()
	lab := up(b, "paper")

	cpuBefore := cpuTimeOf(lab.PIDs)
	time.Sleep(period)
	cpuUsed := cpuTimeOf(lab.PIDs) - cpuBefore

	b.ReportMetric(100*float64(cpuUsed)/float64(period), "%-of-core")
	b.ReportMetric(float64(memoryBefore-machine.AvailableMemory())/1e6, "MB")
}

// cpuTimeOf returns how long all the threads of some processes have run.
func cpuTimeOf(pids []int) (total time.Duration) {
	for _, pid := range pids {
		threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		for _, thread := range threads {
			text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%s/schedstat", pid, thread.Name()))
			firstField, _, _ := strings.Cut(string(text), " ")
			nanoseconds, _ := strconv.Atoi(firstField) // A thread that has ended counts as 0.
			total += time.Duration(nanoseconds)
		}
	}
	return total
}
