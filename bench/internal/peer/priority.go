package peer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Volur's workers give themselves the highest priority, through machine.RaisePriority. For a fair comparison every
// other forwarding thread gets the same. The bare loop calls machine.RaisePriority too, and this file does it for other
// programs.
//
// The kernel's own forwarding has no thread to raise. It runs in softirqs, which go before threads of any priority.
// Under overload the kernel defers them to ksoftirqd, which serves the whole machine and so is left as it is.

// forwardingNice is the nice value that machine.RaisePriority sets.
const forwardingNice = -20

// The names of the peers' forwarding threads.
var (
	// ovsThreads matches poll-mode threads, such as "pmd-c01/id:8".
	ovsThreads = regexp.MustCompile(`^pmd-c\d`)
	// testpmdThreads matches worker lcores. Their name depends on the release of DPDK.
	testpmdThreads = regexp.MustCompile(`^(lcore|rte|dpdk)-worker`)
)

// RaisePriority gives the forwarder's forwarding threads the priority of Volur's workers. Call it once frames pass,
// since the threads may not exist before that.
func (s *Site) RaisePriority() error {
	for _, d := range s.daemons {
		if d.forwardingThreads == nil {
			continue
		}
		if err := raisePriority(d.cmd.Process.Pid, d.forwardingThreads); err != nil {
			return fmt.Errorf("raise the priority of %s: %w", d.cmd.Args[0], err)
		}
	}
	return nil
}

// raisePriority does what machine.RaisePriority does, for the threads of another process that have matching names.
// That process must lead a session of its own.
func raisePriority(pid int, names *regexp.Regexp) error {
	threads, err := findThreads(os.DirFS(fmt.Sprintf("/proc/%d/task", pid)), names)
	if err != nil {
		return err
	}

	// Where the kernel shares the CPUs out by session, a thread's nice value counts only within its own session.
	// Other kernels have no such file.
	_ = os.WriteFile(fmt.Sprintf("/proc/%d/autogroup", pid), []byte(strconv.Itoa(forwardingNice)), 0)

	for _, thread := range threads {
		// A container may refuse this. It then refuses Volur's workers too, so the terms are still equal.
		err := unix.Setpriority(unix.PRIO_PROCESS, thread, forwardingNice)
		if err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

// findThreads returns the IDs of the threads with matching names, given a process's folder /proc/PID/task.
// It fails if there are none, so that a peer is never measured at a lower priority unnoticed.
func findThreads(tasks fs.FS, names *regexp.Regexp) (ids []int, err error) {
	entries, err := fs.ReadDir(tasks, ".")
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		name, _ := fs.ReadFile(tasks, entry.Name()+"/comm") // A thread that has just ended has no name.
		id, err := strconv.Atoi(entry.Name())
		if err == nil && names.MatchString(strings.TrimSpace(string(name))) {
			ids = append(ids, id)
		}
	}
	if len(ids) == 0 {
		return nil, fmt.Errorf("found no forwarding thread: no thread's name matches %s", names)
	}
	return ids, nil
}
