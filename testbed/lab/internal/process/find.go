package process

import (
	"fmt"
	"strings"

	"volur/internal/machine"
	"volur/internal/machine/netns"
)

// markerVariable is in the environment of every process that a lab starts.
const markerVariable = "VOLUR_LAB_ID"

// Marker returns the environment entry, in the form "NAME=value", that marks a process as a lab's.
// It lets the lab's processes be found even after their namespaces have lost their names.
//
// The value includes the identity of /run, because a container with a /run of its own has labs of its own.
func Marker(lab string) string { return fmt.Sprintf("%s=%s/%s", markerVariable, machine.RunID(), lab) }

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
	labNamespaces := netns.NewSet(namespaces...)
	forEachOtherProcess(func(pid int, markedLab string) {
		if markedLab == lab || labNamespaces.HasProcess(pid) {
			found = append(found, Identify(pid))
		}
	})
	return found
}

// forEachOtherProcess calls visit for every process except this one, with the lab that its marker names, or "".
func forEachOtherProcess(visit func(pid int, lab string)) {
	markerPrefix := Marker("")
	for _, pid := range machine.OtherProcesses() {
		lab := ""
		for _, variable := range machine.EnvironmentOf(pid) {
			if name, isMarker := strings.CutPrefix(variable, markerPrefix); isMarker {
				lab = name
			}
		}
		visit(pid, lab)
	}
}
