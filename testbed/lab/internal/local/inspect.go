package local

import (
	"errors"
	"os"

	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/hostexec"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/keeper"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/network"
	"volur/testbed/lab/internal/process"
	"volur/testbed/lab/internal/store"
	"volur/testbed/lab/internal/supervisor"
)

// Labs lists the labs and parts of which a folder, a namespace or a process is left on this machine. It needs root.
// A name may appear many times.
func Labs() ([]string, error) {
	labs, err := store.LocalLabs()
	if err != nil {
		return nil, err
	}
	labs = append(labs, process.MarkedLabs()...)

	namespaces, err := netns.List(naming.NamespacePrefix)
	for _, namespace := range namespaces {
		labs = append(labs, naming.LabOfNamespace(namespace))
	}
	return labs, err
}

// HasFolder reports whether a lab or a part has its folder on this machine.
func HasFolder(lab string) bool {
	_, err := os.Stat(naming.Folder(lab))
	return err == nil
}

// Health is the condition of what a lab has on one machine. It is sent between machines as JSON.
type Health struct {
	// IsWhole says that no namespace is missing and no daemon has died.
	IsWhole bool
	// Daemons has the PID of each running daemon, by the daemon's name.
	Daemons map[string]int
	// Commands has the state of each host's own command, by the host's name.
	Commands map[string]hostfiles.Status
}

// CheckHealth compares what a lab has on this machine with its record.
func CheckHealth(r *store.Record) (Health, error) {
	wantedNamespaces := 1 + len(r.Routers()) // The fabric has one, and so has each router and each host.
	for _, host := range r.Hosts {
		if !host.External && host.Machine == r.Machine {
			wantedNamespaces++
		}
	}

	daemons := supervisor.RunningDaemons(r)
	namespaces, err := network.Namespaces(r.Name)
	isWhole := len(namespaces) >= wantedNamespaces && len(daemons) == len(r.LocalDaemons())
	commands, commandsErr := keeper.Statuses(r.Name)
	if len(commands) > 0 && hostexec.CheckKeeper(r.Name) != nil {
		isWhole = false
	}
	return Health{IsWhole: isWhole, Daemons: daemons, Commands: commands}, errors.Join(err, commandsErr)
}
