package machine

import (
	"fmt"
	"os"
	"strings"
	"time"
)

// CPUPressure is for how long since boot the machine's programs have gone without a CPU.
type CPUPressure struct {
	// Waited is the time in which some program was ready to run and had to wait.
	Waited time.Duration
	// HasWaited is false if the kernel keeps no pressure stall information.
	HasWaited bool
	// Stolen is the mean time that a hypervisor has kept from each CPU, in steps of 10 ms.
	Stolen time.Duration
}

// ReadCPUPressure asks the kernel for the pressure.
func ReadCPUPressure() CPUPressure {
	// A file that cannot be read counts as empty.
	pressure, _ := os.ReadFile("/proc/pressure/cpu")
	stat, _ := os.ReadFile("/proc/stat")
	return parseCPUPressure(string(pressure), string(stat))
}

func parseCPUPressure(pressure, stat string) (p CPUPressure) {
	// The first total is that of the line for "some".
	_, total, _ := strings.Cut(pressure, "total=")
	_, err := fmt.Sscan(total, &p.Waited)
	p.Waited *= time.Microsecond
	p.HasWaited = err == nil

	// The first line has the sums over all CPUs, and then each CPU has a line.
	const stealField = 8
	sums, _, _ := strings.Cut(stat, "\n")
	if fields := strings.Fields(sums); len(fields) > stealField {
		_, _ = fmt.Sscan(fields[stealField], &p.Stolen) // The kernel writes only numbers here.
		p.Stolen = p.Stolen * clockTick / time.Duration(max(1, strings.Count(stat, "\ncpu")))
	}
	return p
}
