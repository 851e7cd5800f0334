package switchd

import (
	"fmt"
	"time"

	"volur/dataplane"
	"volur/switchd/control"
)

const (
	// A run is not faithful if its late frames exceed both of these limits. A few late frames are allowed in any run,
	// since every machine stalls now and then.
	maxLateShare  = 0.02
	maxLateFrames = 100
	// A run is not faithful if a worker was saturated for longer than this.
	maxSaturatedTime = 250 * time.Millisecond

	// A run is not faithful if programs waited for a CPU, or the CPUs were stolen, for more than these shares of the
	// time with traffic. That time must be at least minContendedSeconds, since starting programs brings a short rush.
	maxCPUWait          = 0.5
	maxStolen           = 0.1
	minContendedSeconds = 1
)

// faithfulnessProblems lists the reasons why a run is not faithful.
func faithfulnessProblems(stats *control.Stats, counts *dataplane.Stats) []string {
	problems := []string{}
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	if stats.MachineDrops > 0 {
		add("the machine dropped %d frames that the model would have carried", stats.MachineDrops)
	}
	if counts.Late > maxLateFrames && float64(counts.Late) > maxLateShare*float64(counts.Sent) {
		add("%d of %d frames left more than %v late", counts.Late, counts.Sent, stats.Lateness.Tolerance())
	}
	if counts.Saturated > maxSaturatedTime {
		add("a worker had no rest for %v", counts.Saturated.Round(100*time.Millisecond))
	}

	if contention := stats.Contention; contention.Seconds >= minContendedSeconds {
		if contention.CPUWait > maxCPUWait {
			add("programs waited for a CPU for %.0f%% of the time", 100*contention.CPUWait)
		}
		if contention.Stolen > maxStolen {
			add("the hypervisor stole %.0f%% of the CPUs' time", 100*contention.Stolen)
		}
	}
	return problems
}
