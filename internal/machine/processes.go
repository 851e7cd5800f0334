package machine

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// OtherProcesses lists the IDs of all processes except this one.
func OtherProcesses() (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && pid != os.Getpid() {
			pids = append(pids, pid)
		}
	}
	return pids
}

// EnvironmentOf returns the NAME=VALUE entries with which a process was started, or none if it has exited.
func EnvironmentOf(pid int) []string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
	return strings.Split(string(text), "\x00")
}

// A FileID identifies a file or a namespace, whichever path leads to it.
type FileID struct {
	device uint64
	inode  uint64
}

// IDOf returns the identity of what a path leads to.
func IDOf(path string) (id FileID, exists bool) {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return FileID{}, false
	}
	return FileID{device: stat.Dev, inode: stat.Ino}, true
}

// RunID identifies /run, and so tells this machine from a container on it that has a /run of its own.
func RunID() string {
	run, _ := IDOf("/run")
	return fmt.Sprintf("%d.%d", run.device, run.inode)
}
