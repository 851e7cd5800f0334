package machine

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// CPUs lists those that this thread may run on.
func CPUs() []int {
	var set unix.CPUSet
	_ = unix.SchedGetaffinity(0, &set) // fails only beyond 1,024 CPUs, and then none can be pinned to
	var cpus []int
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// RequireCPUs refuses CPUs that this thread may not run on.
func RequireCPUs(wanted []int) error {
	for _, cpu := range wanted {
		if !slices.Contains(CPUs(), cpu) {
			return input.Errorf("there is no CPU %d to pin to: choose from %v", cpu, CPUs())
		}
	}
	return nil
}

// Pin keeps the calling thread, which must be locked, on one CPU.
func Pin(cpu int) error {
	var set unix.CPUSet
	set.Set(cpu)
	if err := unix.SchedSetaffinity(0, &set); err != nil {
		return fmt.Errorf("pin a thread to CPU %d: %w", cpu, err)
	}
	return nil
}

// Prefer lets the calling thread, which must be locked, take a core from other programs the moment that it wakes.
func Prefer() error {
	const nice = -20
	// Where the kernel shares the CPUs out by session, a thread's niceness counts only within its own. We speak only for one that we lead.
	if session, _ := unix.Getsid(0); session == os.Getpid() {
		_ = os.WriteFile("/proc/self/autogroup", []byte(strconv.Itoa(nice)), 0) // other kernels have no such file
	}
	return unix.Setpriority(unix.PRIO_PROCESS, 0, nice)
}

// IdleTime is how long these CPUs together have been idle since boot, in steps of 10 ms.
func IdleTime(cpus []int) (total time.Duration) {
	text, _ := os.ReadFile("/proc/stat")
	for line := range strings.Lines(string(text)) {
		var cpu int
		var other, idle, waiting time.Duration
		_, err := fmt.Sscanf(line, "cpu%d %d %d %d %d %d", &cpu, &other, &other, &other, &idle, &waiting)
		if err == nil && line[len("cpu")] != ' ' && slices.Contains(cpus, cpu) {
			total += (idle + waiting) * 10 * time.Millisecond
		}
	}
	return total
}

// CPUTime is what a process has used, in steps of 10 ms.
func CPUTime(pid int) time.Duration {
	const userField = 11 // after the name, which may hold anything
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	var user, system time.Duration
	if fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:])); len(fields) > userField+1 {
		_, _ = fmt.Sscan(fields[userField]+" "+fields[userField+1], &user, &system) // the kernel writes numbers
	}
	return (user + system) * 10 * time.Millisecond
}

// PeakMemory is the most bytes that a process has had resident.
func PeakMemory(pid int) (bytes int64) {
	_, _ = fmt.Sscan(Fact(fmt.Sprintf("/proc/%d/status", pid), "VmHWM"), &bytes) // one that has ended has none
	return bytes << 10
}
