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

// clockTick is the unit of the CPU times under /proc.
const clockTick = 10 * time.Millisecond

// CPUs lists the CPUs that the calling thread may run on.
func CPUs() []int {
	var set unix.CPUSet
	// This fails only on a machine with more than 1,024 CPUs, where Pin cannot be used either.
	_ = unix.SchedGetaffinity(0, &set)
	var cpus []int
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// RequireCPUs returns an error unless the calling thread may run on each of the wanted CPUs.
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

// RaisePriority gives the calling thread, which must be locked, the highest priority of an ordinary thread.
// It then takes a core from other programs as soon as it wakes.
func RaisePriority() error {
	const nice = -20
	// With autogroups, the kernel shares the CPUs among sessions, and a thread's niceness counts only within its
	// session. So change the session's niceness too, but only if this process leads the session.
	if session, _ := unix.Getsid(0); session == os.Getpid() {
		_ = os.WriteFile("/proc/self/autogroup", []byte(strconv.Itoa(nice)), 0) // Not every kernel has it.
	}
	return unix.Setpriority(unix.PRIO_PROCESS, 0, nice)
}

// IdleTime returns how long the given CPUs have been idle since boot, added up, in steps of 10 ms.
func IdleTime(cpus []int) (total time.Duration) {
	text, _ := os.ReadFile("/proc/stat")
	for line := range strings.Lines(string(text)) {
		var cpu int
		var other, idle, ioWait time.Duration
		_, err := fmt.Sscanf(line, "cpu%d %d %d %d %d %d", &cpu, &other, &other, &other, &idle, &ioWait)
		isSumOfAll := strings.HasPrefix(line, "cpu ")
		if err == nil && !isSumOfAll && slices.Contains(cpus, cpu) {
			total += (idle + ioWait) * clockTick
		}
	}
	return total
}

// CPUTime returns the user and system time that a process has used, in steps of 10 ms.
func CPUTime(pid int) time.Duration {
	// The fields are counted from after the process's name, which is in brackets and may hold any character.
	const userField, systemField = 11, 12
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	if len(fields) <= systemField {
		return 0
	}
	var user, system time.Duration
	_, _ = fmt.Sscan(fields[userField]+" "+fields[systemField], &user, &system) // The kernel writes only numbers here.
	return (user + system) * clockTick
}

// PeakMemory returns the most bytes that a process has had resident, or 0 if the process has ended.
func PeakMemory(pid int) int64 {
	var kilobytes int64
	_, _ = fmt.Sscan(ProcValue(fmt.Sprintf("/proc/%d/status", pid), "VmHWM"), &kilobytes)
	return kilobytes << 10
}
