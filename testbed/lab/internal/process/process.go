// Package process finds the processes of a lab, waits for them and stops them.
// It never signals an unrelated process that has reused a PID.
package process

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// terminateTimeout is how long a process gets to exit before it is killed.
	terminateTimeout = 2 * time.Second
	// killTimeout is long because a killed switchd closes its sockets one by one, each with an RCU grace period.
	killTimeout = 2 * time.Minute
)

// Process identifies a process. Its start time tells it from a later process with the same PID.
type Process struct {
	PID int `json:"pid"`
	// Started is the start time as /proc/PID/stat gives it, or "" if there was no such process.
	Started string `json:"started"`
}

// Identify returns the process that has a PID at this moment.
func Identify(pid int) Process {
	const startTimeField = 19 // The count starts at the state, the first field after the name.

	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)) // A process that is gone has no fields.
	afterName := stat[bytes.LastIndexByte(stat, ')')+1:]
	fields := strings.Fields(string(afterName))
	if len(fields) <= startTimeField {
		return Process{PID: pid}
	}
	return Process{PID: pid, Started: fields[startTimeField]}
}

// IsRunning reports whether the process exists and has not exited.
func (p Process) IsRunning() bool {
	pidfd, isRunning := p.open()
	if isRunning {
		_ = unix.Close(pidfd)
	}
	return isRunning
}

// open returns a pidfd if the process is running. A pidfd keeps referring to the process even if its PID is reused.
func (p Process) open() (pidfd int, isRunning bool) {
	pidfd, err := unix.PidfdOpen(p.PID, 0)
	if err != nil {
		return 0, false
	}
	if p.Started == "" || Identify(p.PID) != p || exitsWithin(pidfd, 0) {
		_ = unix.Close(pidfd)
		return 0, false
	}
	return pidfd, true
}

// exitsWithin waits for a process to exit, and reports whether it did before the timeout.
func exitsWithin(pidfd int, timeout time.Duration) bool {
	deadline := time.Now().Add(timeout)
	for {
		left := max(0, time.Until(deadline))
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(pidfd), Events: unix.POLLIN}}, int(left.Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			return ready > 0
		}
	}
}

// WaitAny returns as soon as any of the processes is not running.
func WaitAny(processes []Process) {
	var pidfds []unix.PollFd
	for _, p := range processes {
		pidfd, isRunning := p.open()
		if !isRunning {
			return
		}
		defer unix.Close(pidfd)
		pidfds = append(pidfds, unix.PollFd{Fd: int32(pidfd), Events: unix.POLLIN})
	}
	for {
		if _, err := unix.Poll(pidfds, -1); !errors.Is(err, unix.EINTR) {
			return
		}
	}
}

// Stop asks processes to exit, kills those that do not, and waits until all have exited.
// It reports whether any of them was running.
func Stop(processes []Process) (anyWasRunning bool, err error) {
	running := map[int]Process{} // The keys are pidfds.
	for _, p := range processes {
		if pidfd, isRunning := p.open(); isRunning {
			defer unix.Close(pidfd)
			running[pidfd] = p
		}
	}
	anyWasRunning = len(running) > 0

	// SIGHUP ends an interactive shell, which ignores SIGTERM. SIGCONT lets a stopped process act on either.
	signalAndWait(running, terminateTimeout, unix.SIGTERM, unix.SIGHUP, unix.SIGCONT)
	signalAndWait(running, killTimeout, unix.SIGKILL)

	for _, p := range running {
		err = errors.Join(err, fmt.Errorf("process %d survives SIGKILL", p.PID))
	}
	return anyWasRunning, err
}

// signalAndWait signals the running processes, and deletes from the map those that exit before the timeout.
func signalAndWait(running map[int]Process, timeout time.Duration, signals ...unix.Signal) {
	for pidfd := range running {
		for _, signal := range signals {
			_ = unix.PidfdSendSignal(pidfd, signal, nil, 0) // The process may have just exited.
		}
	}
	deadline := time.Now().Add(timeout)
	for pidfd := range running {
		if exitsWithin(pidfd, time.Until(deadline)) {
			delete(running, pidfd)
		}
	}
}

// ShellStatus returns a process's exit status as a shell reports it: a fatal signal gives 128 plus its number.
func ShellStatus(state *os.ProcessState) int {
	const signalBase = 128
	if status, _ := state.Sys().(syscall.WaitStatus); status.Signaled() {
		return signalBase + int(status.Signal())
	}
	return state.ExitCode()
}

// QuoteOutput returns a colon and the last lines of a process's output, to end an error with, or "" if there is none.
func QuoteOutput(output []byte) string {
	const maxLines = 10
	text := strings.TrimSpace(string(output))
	if text == "" {
		return ""
	}
	lines := strings.Split(text, "\n")
	return ":\n" + strings.Join(lines[max(0, len(lines)-maxLines):], "\n")
}
