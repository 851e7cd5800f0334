// Package hostfault pauses, kills and starts again all that runs on a host of a lab on this machine.
//
// A host is known by the name of its network namespace, volur.LAB.HOST. Each function may be called again, and keeps no
// state in the calling process. A host's processes are those in its cgroup. A host without limits or a command gets
// that only with its first fault, which gathers the processes of its namespace there.
//
// This package is not part of Volur's public API, and may change in any release.
package hostfault

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/localapi"
	"volur/internal/machine"
	"volur/internal/machine/cgroup"
	"volur/internal/machine/netns"
)

// Check returns an error, which is bad input, if the other functions cannot work on a host. It changes nothing.
func Check(namespace string) error {
	if labOf(namespace) == "" {
		return input.Errorf("only a host that a lab runs can be paused or killed: name another")
	}
	return cgroup.Check()
}

// Pause freezes all of a host's processes. Its kernel still answers pings, and acknowledges what fits in its sockets.
func Pause(namespace string) error {
	if err := makeGroup(namespace); err != nil {
		return err
	}
	// Once the group is frozen, a process that is moved there can start no others outside it.
	if err := Group(namespace).Freeze(); err != nil {
		return err
	}
	return gather(namespace, func() error { return nil })
}

// Resume lets a paused host's processes go on.
func Resume(namespace string) error {
	if labOf(namespace) == "" {
		return nil
	}
	return Group(namespace).Thaw()
}

// Kill sends SIGKILL to all of a host's processes, and waits until they are gone.
func Kill(namespace string) error {
	if err := makeGroup(namespace); err != nil {
		return err
	}
	keeperErr := tellKeeper(KillRoute, namespace)
	group := Group(namespace)
	return errors.Join(keeperErr, gather(namespace, group.Kill))
}

// Start has a killed host's command or container started again, with its files as they were. It does not wait for
// that. A paused host starts once it is resumed.
func Start(namespace string) error { return tellKeeper(StartRoute, namespace) }

func makeGroup(namespace string) error {
	if err := Check(namespace); err != nil {
		return err
	}
	if len(netns.NewSet(namespace)) == 0 {
		return fmt.Errorf("the namespace %s is gone", namespace)
	}
	return Group(namespace).Make()
}

// gather moves the processes of a host's namespace into its group, and then calls act. It repeats both until it finds
// no more, since a process may start another just before it is moved.
func gather(namespace string, act func() error) error {
	const maxRounds = 100
	group := Group(namespace)
	host := netns.NewSet(namespace)
	// A process that is exiting stays in sight and cannot be moved, so each is tried once.
	tried := map[int]bool{}

	for range maxRounds {
		for _, pid := range group.Processes() {
			tried[pid] = true
		}
		foundAny := false
		for _, pid := range machine.OtherProcesses() {
			if tried[pid] || !host.HasProcess(pid) || slices.Contains(machine.EnvironmentOf(pid), OutsideMarker) {
				continue
			}
			tried[pid] = true
			foundAny = true
			if err := Programs(group).Add(pid); err != nil {
				return err
			}
		}
		if err := act(); err != nil || !foundAny {
			return err
		}
	}
	return fmt.Errorf("the processes of %s keep starting new ones", namespace)
}

// tellKeeper sends a request about a host to its lab's keeper. A lab in which no host has a command has none.
func tellKeeper(route, namespace string) error {
	socket := KeeperSocket(labOf(namespace))
	if _, err := os.Stat(socket); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	_, err := localapi.Call[struct{}](ctx, localapi.NewClient("keeper", socket), http.MethodPost, route, namespace)
	if errors.Is(err, localapi.ErrNotRunning) {
		return errors.New("the keeper of the hosts' commands has died: take the lab down, and bring it up again")
	}
	return err
}
