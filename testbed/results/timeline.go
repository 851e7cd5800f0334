package results

import (
	"fmt"
	"path/filepath"
	"strings"

	"volur/service/localize"
	"volur/switchd/control"
)

// Fault is a fault on a run's timeline. In a finished run, For is how long the fault really lasted, even if it was
// cleared. It is 0 for a fault that was never to end.
type Fault struct {
	control.Fault
	// At is when the fault is injected, in seconds from the run's start. It is negative for a fault that a command
	// added before the start.
	At float64 `json:"at"`
	// Silent has the components that the localiser should name for the fault. It is empty for an announced fault.
	Silent []localize.Component `json:"silent,omitempty"`
	// ByCommand says that the experiment's file does not list the fault, and `volur fault add` added it.
	ByCommand bool `json:"by_command,omitzero"`
	// Tolerated has components that the localiser need not name for the fault, and is not wrong to.
	Tolerated []localize.Component `json:"tolerated,omitzero"`
	// Sides has the hosts on the two sides of a partition that loses or slows packets.
	Sides [][]string `json:"sides,omitzero"`
}

// LinkChange is a change of a link on a run's timeline.
type LinkChange struct {
	control.LinkChange
	// At is when the link changes, in seconds from the run's start.
	At float64 `json:"at"`
}

// String says which link changes, and how.
func (c LinkChange) String() string {
	var phrases []string
	addIfSet := func(setting, value string) {
		if value != "" {
			phrases = append(phrases, setting+" "+value)
		}
	}
	addIfSet("rate", c.Rate)
	addIfSet("delay", c.Delay)
	addIfSet("jitter", c.Jitter)
	addIfSet("buffer", c.Buffer)
	addIfSet("ECN", c.ECN)
	addIfSet("RED", c.RED)
	addIfSet("loss", c.Loss)
	if c.OneWay {
		phrases = append(phrases, "one way")
	}
	return fmt.Sprintf("link %s %s: %s", c.A, c.B, strings.Join(phrases, ", "))
}

// Failure is a command that failed on one host.
type Failure struct {
	// Name is the command's name, such as "command1".
	Name string `json:"name"`
	Host string `json:"host"`
	// At is when it failed, in seconds from the run's start.
	At float64 `json:"at"`
	// Problem says how it failed, such as "exited with status 1".
	Problem string `json:"problem"`
	// Log is the name of the file with its output, in the run's folder.
	Log string `json:"log"`
}

// Describe says what failed, and where its log is.
func (f Failure) Describe(runFolder string) string {
	return fmt.Sprintf("%s on %s %s: see %s", f.Name, f.Host, f.Problem, filepath.Join(runFolder, f.Log))
}

// DescribeFailure describes one of the run's failures. folder is the results folder.
func (r *Run) DescribeFailure(f Failure, folder string) string {
	return fmt.Sprintf("a command FAILED in run %s: %s", r.ID, f.Describe(filepath.Join(folder, runsFolder, r.ID)))
}

// FailureWarnings describes the first few commands that failed, and counts the rest. folder is the results folder.
func (r *Results) FailureWarnings(folder string) (warnings []string) {
	const maxDescribed = 5
	for _, run := range r.Runs {
		for _, failure := range run.Failures {
			warnings = append(warnings, run.DescribeFailure(failure, folder))
		}
	}
	if len(warnings) <= maxDescribed+1 {
		return warnings
	}
	rest := fmt.Sprintf("%d more commands FAILED: each run's %s lists its own", len(warnings)-maxDescribed, runFile)
	return append(warnings[:maxDescribed], rest)
}
