package keeper

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"volur/testbed/lab/internal/container"
	"volur/testbed/lab/internal/hostexec"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/process"
	"volur/testbed/lab/internal/supervisor"
)

// watchTime is how long Start watches the commands once all have started. An end within it is an end "at once".
const watchTime = 300 * time.Millisecond

// Start starts a lab's keeper, if it needs one, and waits until all commands have started.
// It fails if a command fails at once, and returns warnings for those that end at once without failing.
func Start(ctx context.Context, lab, directory string) (warnings []string, err error) {
	hosts, err := hostfiles.WithCommands(lab)
	if err != nil || len(hosts) == 0 {
		return nil, err
	}
	if _, err := supervisor.StartRole(ctx, lab, role, "", lab, directory); err != nil {
		return nil, err
	}

	haveStarted := func() (bool, error) {
		isStarting := func(h hostfiles.Host) bool { return h.Status().State == hostfiles.Starting }
		return !slices.ContainsFunc(hosts, isStarting), hostexec.CheckKeeper(lab)
	}
	if err := hostexec.Poll(ctx, haveStarted); err != nil {
		return nil, err
	}
	time.Sleep(watchTime)
	// A container whose command has ended meanwhile is starting again, to be idle.
	if err := hostexec.Poll(ctx, haveStarted); err != nil {
		return nil, err
	}
	return judge(hosts)
}

func judge(hosts []hostfiles.Host) (warnings []string, err error) {
	var failed []hostfiles.Host
	var ended []string
	for _, h := range hosts {
		status := h.Status()
		switch {
		case status.State != hostfiles.Ended:
		case status.ExitStatus != 0:
			failed = append(failed, h)
		case h.IsContainer() || len(hostexec.GroupOf(h).Processes()) == 0:
			// A plain host's command may have left a daemon, but a container's takes its children with it.
			ended = append(ended, h.Name)
		}
	}
	if len(failed) > 0 {
		return nil, failure(failed[0], len(failed)-1)
	}
	if len(ended) > 0 {
		warnings = append(warnings, fmt.Sprintf("the command of %s has ended at once, and left nothing running: "+
			"`volur logs %s` shows its output", strings.Join(ended, ", "), ended[0]))
	}
	return warnings, nil
}

// failure describes a command that has failed. It quotes the output, which goes when the lab is rolled back.
func failure(h hostfiles.Host, others int) error {
	const quotedBytes = 4096
	status := h.Status()
	text := fmt.Sprintf("the command of %s %v at once", h.Name, status)
	if others > 0 {
		text += fmt.Sprintf(", and %d more failed", others)
	}
	if h.IsContainer() && h.Command.Shell != "" && status.PID != 0 && !container.Has(h, status.PID, nil, "sh") {
		return fmt.Errorf("%s: its image has no sh, so give the command as a list of words", text)
	}
	output, _ := h.ReadOutput(-quotedBytes) // Without the output, the exit status has to do.
	return fmt.Errorf("%s%s", text, process.QuoteOutput(output.Data))
}

// Statuses returns the state of each command of a lab on this machine, by the host's name.
func Statuses(lab string) (map[string]hostfiles.Status, error) {
	hosts, err := hostfiles.WithCommands(lab)
	statuses := map[string]hostfiles.Status{}
	for _, h := range hosts {
		status := h.Status()
		if !status.IsOff() && hostexec.GroupOf(h).IsFrozen() {
			status.State = hostfiles.Paused
		}
		statuses[h.Name] = status
	}
	return statuses, err
}
