package hostfiles

import "fmt"

const statusFile = "status.json"

// The states of a host's command.
const (
	Starting = "starting"
	Running  = "running"
	// Idle is the state of a container that has no command.
	Idle = "idle"
	// Ended means that the command has exited by itself, or could not be started.
	Ended = "ended"
	// Killed means that a fault has killed the host.
	Killed = "killed"
	// Paused means that a fault has paused the host. The keeper does not know of it, so it is never saved.
	Paused = "paused"
)

// Status is the state of a host's command or container.
type Status struct {
	State string `json:"state"`
	Image string `json:"image,omitzero"`
	// ExitStatus is as a shell would give it, once the command has ended.
	ExitStatus int `json:"exit_status"`
	// OutOfMemory says that the kernel ended the command at the host's limit.
	OutOfMemory bool `json:"out_of_memory,omitzero"`
	// PID is the first process of the container. It is 0 while there is none that other programs can join.
	PID int `json:"pid,omitzero"`
	// NoContainer says that a container could not be made, even without the command.
	NoContainer bool `json:"no_container,omitzero"`
}

// String returns the state, and how the command has ended if it has.
func (s Status) String() string {
	switch {
	case s.OutOfMemory:
		return "ran out of memory"
	case s.State == Ended:
		return fmt.Sprint("ended with status ", s.ExitStatus)
	}
	return s.State
}

// SaveStatus records the state of the host's command. Only the lab's keeper calls it.
func (h Host) SaveStatus(s Status) error { return WriteJSON(h.Path(statusFile), s) }

// Status returns what SaveStatus has last recorded.
func (h Host) Status() Status {
	s := Status{State: Starting}
	_ = readJSON(h.Path(statusFile), &s) // There is no file until the keeper has begun.
	s.Image = h.Image
	return s
}

// IsOff reports whether the command has ended or been killed.
func (s Status) IsOff() bool { return s.State == Ended || s.State == Killed }
