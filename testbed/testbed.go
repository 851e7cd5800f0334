// Package testbed drives Volur labs from Go programs and tests. It needs root, and no volur binary:
// the daemons are the importing program, started again.
package testbed

import (
	"context"
	"io"
	"os/exec"

	hostd "volur/hostd/control"
	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/topo"
	"volur/topo/balance"
)

type (
	// Options are the settings of a new lab. The zero value is fine.
	Options = lab.Options
	// Balancing is the part of those that is for balancing by congestion.
	Balancing = balance.Settings
	// Host is a host's name, addresses and namespace.
	Host = lab.Host
	// Fault is something to go wrong on a link, a switch or a route.
	Fault = control.Fault
	// FaultKind is the kind of component that a fault or a suspect is on.
	FaultKind = control.FaultKind
	// LinkChange sets parts of a link's model.
	LinkChange = control.LinkChange
	// Stats accounts for every frame.
	Stats = control.Stats
	// LinkStats is the part of that for one direction of a link.
	LinkStats = control.LinkStats
	// Lateness is the part that says how well the machine kept time.
	Lateness = control.Lateness
	// Flow is one end of a TCP connection: its path, and what it has sent on each that it has used.
	Flow = hostd.Flow
	// Way is a Flow's header on the wire, and the paths that gives.
	Way = hostd.Way
	// PathShare is what a Flow sent by one path.
	PathShare = hostd.PathShare
	// Leg is what a Flow sent in a row by one path.
	Leg = hostd.Leg
	// Move says which connections to put where.
	Move = hostd.Move
)

// The kinds of fault.
const (
	OnLink   = control.OnLink
	OnSwitch = control.OnSwitch
	OnRoute  = control.OnRoute
)

// Lab is a lab that is up. It stays up until Down, even if the program ends.
type Lab struct {
	lab *lab.Lab
}

// Up makes a lab from a preset, such as "paper" or "fattree:4", or from a file.
// If that fails or ctx ends, nothing is left.
func Up(ctx context.Context, presetOrFile string, options Options) (*Lab, error) {
	return wrap(lab.Up(ctx, presetOrFile, options))
}

// Open returns the lab of that name, or for "" the only one that is up.
func Open(name string) (*Lab, error) { return wrap(lab.Open(name)) }

func wrap(l *lab.Lab, err error) (*Lab, error) {
	if err != nil {
		return nil, err
	}
	return &Lab{l}, nil
}

// Name is what --lab takes.
func (l *Lab) Name() string { return l.lab.Name }

// Host finds a host.
func (l *Lab) Host(name string) (Host, error) { return l.lab.Host(name) }

// Command returns a command that runs on a host. Add to its Env, if need be; do not replace it.
// That does not reach a host on another machine.
func (l *Lab) Command(ctx context.Context, host, program string, args ...string) *exec.Cmd {
	return l.lab.Command(ctx, host, program, args...)
}

// Do runs f in a host's network. Sockets that f opens stay there; goroutines that it starts do not.
// The host must be on this machine.
func (l *Lab) Do(host string, f func() error) error { return l.lab.Do(host, f) }

// Network returns a predictor for the state that the hosts hold now.
func (l *Lab) Network(ctx context.Context) (*topo.Network, error) { return l.lab.Network(ctx) }

// AddFault starts or schedules a fault and returns its ID.
func (l *Lab) AddFault(ctx context.Context, fault Fault) (id int, err error) {
	status, err := l.lab.AddFault(ctx, fault)
	return status.ID, err
}

// ClearFaults ends the faults with these IDs, or all if there are none.
func (l *Lab) ClearFaults(ctx context.Context, ids ...int) error {
	_, err := l.lab.ClearFaults(ctx, ids)
	return err
}

// Converge waits until routes have followed the links that went down or came up, and the hosts have heard.
func (l *Lab) Converge(ctx context.Context) error { return l.lab.Converge(ctx) }

// Flows returns a host's TCP connections, open and lately closed, oldest first.
func (l *Lab) Flows(ctx context.Context, host string) ([]Flow, error) {
	return l.lab.Hostd.Flows(ctx, host)
}

// Reroute moves live connections, and returns them as they then are.
func (l *Lab) Reroute(ctx context.Context, move Move) ([]Flow, error) {
	return l.lab.Hostd.Move(ctx, move)
}

// SetLink changes a link's model.
func (l *Lab) SetLink(ctx context.Context, change LinkChange) error {
	_, err := l.lab.SetLink(ctx, change)
	return err
}

// Stats accounts for the frames since Up or ResetStats.
func (l *Lab) Stats(ctx context.Context) (Stats, error) { return l.lab.Stats(ctx, false) }

// ResetStats is Stats, and starts the count anew.
func (l *Lab) ResetStats(ctx context.Context) (Stats, error) { return l.lab.Stats(ctx, true) }

// Capture writes the frames between two nodes to w as pcapng until ctx ends, and returns how many
// it was too slow for. The first write, of the file's header, shows that it has begun.
func (l *Lab) Capture(ctx context.Context, a, b string, w io.Writer) (missed int, err error) {
	return l.lab.Capture(ctx, control.Capture{A: a, B: b}, func() (io.Writer, error) { return w, nil })
}

// Down removes the lab and ends everything that runs in it.
func (l *Lab) Down() error { return lab.Down(l.lab.Name) }
