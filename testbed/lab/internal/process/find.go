package process

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
)

// markerVariable is in the environment of every process that a lab starts.
const markerVariable = "VOLUR_LAB_ID"

// Marker returns the environment entry, in the form "NAME=value", that marks a process as a lab's.
// It lets the lab's processes be found even after their namespaces have lost their names.
//
// The value includes the identity of /run, because a container with a /run of its own has labs of its own.
func Marker(lab string) string {
	run, _ := idOf("/run") // Without /run there are no labs.
	return fmt.Sprintf("%s=%d.%d/%s", markerVariable, run.device, run.inode, lab)
}

// MarkedLabs returns the name of the lab of each process that has a marker. A name may appear many times.
func MarkedLabs() (labs []string) {
	forEachOtherProcess(func(_ int, lab string) {
		if lab != "" {
			labs = append(labs, lab)
		}
	})
	return labs
}

// OfLab finds the processes that have a lab's marker, or that run wholly in the given namespaces.
func OfLab(lab string, namespaces []string) (found []Process) {
	isLabNamespace := map[fileID]bool{}
	for _, namespace := range namespaces {
		if id, exists := idOf(netns.Path(namespace)); exists {
			isLabNamespace[id] = true
		}
	}
	forEachOtherProcess(func(pid int, markedLab string) {
		if markedLab == lab || runsWhollyIn(pid, isLabNamespace) {
			found = append(found, Identify(pid))
		}
	})
	return found
}

// runsWhollyIn reports whether all threads of a process are in a set of network namespaces. A program that drives a
// lab may have a thread in one of the lab's namespaces for a while, but it does not belong to the lab.
func runsWhollyIn(pid int, namespaces map[fileID]bool) bool {
	if id, _ := idOf(fmt.Sprintf("/proc/%d/ns/net", pid)); !namespaces[id] {
		return false
	}
	isOutside := func(thread os.DirEntry) bool {
		id, exists := idOf(fmt.Sprintf("/proc/%d/task/%s/ns/net", pid, thread.Name()))
		return exists && !namespaces[id]
	}
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid)) // The process may have just exited.
	return !slices.ContainsFunc(threads, isOutside)
}

// forEachOtherProcess calls visit for every process except this one, with the lab that its marker names, or "".
func forEachOtherProcess(visit func(pid int, lab string)) {
	markerPrefix := []byte(Marker(""))
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == os.Getpid() {
			continue
		}
		environment, _ := os.ReadFile("/proc/" + entry.Name() + "/environ") // The process may have just exited.
		lab := ""
		for variable := range bytes.SplitSeq(environment, []byte{0}) {
			if name, isMarker := bytes.CutPrefix(variable, markerPrefix); isMarker {
				lab = string(name)
			}
		}
		visit(pid, lab)
	}
}

// A fileID identifies a file or a namespace, whichever path leads to it.
type fileID struct {
	device uint64
	inode  uint64
}

func idOf(path string) (id fileID, exists bool) {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return fileID{}, false
	}
	return fileID{device: stat.Dev, inode: stat.Ino}, true
}
