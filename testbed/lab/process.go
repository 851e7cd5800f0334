package lab

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
)

const (
	markerVariable = "VOLUR_LAB_ID"
	// A switchd that is killed closes its sockets one by one, at a grace period each.
	politeWait, killWait = 2 * time.Second, 2 * time.Minute
)

// A process is told from a later one with the same PID by its start time.
type process struct {
	PID     int    `json:"pid"`
	Started string `json:"started"`
}

func identify(pid int) process {
	const startTimeField = 19 // counted from the state, which follows the name
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= startTimeField {
		return process{PID: pid}
	}
	return process{pid, fields[startTimeField]}
}

// open returns a pidfd, with which a signal cannot hit a stranger that has got the PID.
func (p process) open() (int, bool) {
	fd, err := unix.PidfdOpen(p.PID, 0)
	if err != nil {
		return 0, false
	}
	if p.Started == "" || identify(p.PID) != p || hasExited(fd, 0) {
		_ = unix.Close(fd)
		return 0, false
	}
	return fd, true
}

func hasExited(pidfd int, within time.Duration) bool {
	for deadline := time.Now().Add(within); ; {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(pidfd), Events: unix.POLLIN}}, int(max(0, time.Until(deadline)).Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			return ready > 0
		}
	}
}

// marker is in the environment of a lab's processes, which shows them even after their namespace
// has lost its name. It tells /run folders apart, since a container's labs are not ours.
func marker(lab string) string {
	var run unix.Stat_t
	_ = unix.Stat("/run", &run) // without /run there are no labs
	return fmt.Sprintf("%s=%d.%d/%s", markerVariable, run.Dev, run.Ino, lab)
}

// eachProcess calls visit for every other process, with the lab that it is marked with or "".
func eachProcess(visit func(pid int, lab string)) {
	entries, _ := os.ReadDir("/proc")
	prefix := []byte(marker(""))
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == os.Getpid() {
			continue
		}
		environment, _ := os.ReadFile("/proc/" + entry.Name() + "/environ") // it may have just gone
		lab := ""
		for variable := range bytes.SplitSeq(environment, []byte{0}) {
			if name, marked := bytes.CutPrefix(variable, prefix); marked {
				lab = string(name)
			}
		}
		visit(pid, lab)
	}
}

func markedLabs() (labs []string) {
	eachProcess(func(_ int, lab string) {
		if lab != "" {
			labs = append(labs, lab)
		}
	})
	return labs
}

// processesOf finds what runs in a lab's namespaces or bears its marker.
func processesOf(lab string, namespaces []string) (found []process) {
	inLab := map[[2]uint64]bool{}
	for _, namespace := range namespaces {
		inLab[fileID(netns.Path(namespace))] = true
	}
	delete(inLab, [2]uint64{})
	eachProcess(func(pid int, markedWith string) {
		if markedWith == lab || inLab[fileID(fmt.Sprintf("/proc/%d/ns/net", pid))] && !isVisiting(pid, inLab) {
			found = append(found, identify(pid))
		}
	})
	return found
}

// isVisiting reports whether a process has threads outside the lab, as one does that drives it.
func isVisiting(pid int, inLab map[[2]uint64]bool) bool {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	return slices.ContainsFunc(threads, func(thread os.DirEntry) bool {
		id := fileID(fmt.Sprintf("/proc/%d/task/%s/ns/net", pid, thread.Name()))
		return id != [2]uint64{} && !inLab[id]
	})
}

func fileID(path string) [2]uint64 {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return [2]uint64{}
	}
	return [2]uint64{stat.Dev, stat.Ino}
}

// end asks processes to go, makes them, and waits for that. It reports whether any was alive.
func end(processes []process) (someLived bool, err error) {
	living := map[int]process{}
	for _, p := range processes {
		if fd, alive := p.open(); alive {
			defer unix.Close(fd)
			living[fd], someLived = p, true
		}
	}
	for _, step := range []struct {
		signals  []unix.Signal
		patience time.Duration
	}{{[]unix.Signal{unix.SIGTERM, unix.SIGHUP, unix.SIGCONT}, politeWait}, {[]unix.Signal{unix.SIGKILL}, killWait}} {
		for fd := range living {
			for _, signal := range step.signals {
				_ = unix.PidfdSendSignal(fd, signal, nil, 0) // it may have just gone
			}
		}
		deadline := time.Now().Add(step.patience)
		for fd := range living {
			if hasExited(fd, time.Until(deadline)) {
				delete(living, fd)
			}
		}
	}
	for _, p := range living {
		err = errors.Join(err, fmt.Errorf("process %d survives SIGKILL", p.PID))
	}
	return someLived, err
}
