// Package remote runs a distributed lab over SSH. It holds both sides: what the operator's process does, and what
// each machine does for it in the "part" role.
//
// To bring a lab up, the operator copies this program to every machine and starts a session with it there.
// Each session carries these JSON values, and the operator waits for all machines before it sends the next one:
//
//	the operator sends   the machine                         and replies with
//	its fleet.Machine    checks itself                       the address for its tunnels
//	an mtuRequest        listens for MTU probes              "listening"
//	"probe"              probes the machines next to it      "probed"
//	"report"             stops listening                     the MTU from each of those machines
//	a startRequest       plans its part and brings it up     its warnings
package remote

import (
	"bytes"
	"context"
	"fmt"

	"volur/internal/input"
	"volur/internal/machine/reexec"
	"volur/testbed/fleet"
	"volur/testbed/lab/internal/local"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/testbed/lab/internal/supervisor"
	"volur/topo/format"
)

// partRole runs on the machines of a distributed lab. Its arguments are a verb, the lab's name, and the verb's own.
const partRole reexec.Role = "part"

// The verbs of partRole.
const (
	verbUp    = "up"    // It takes no more arguments.
	verbDown  = "down"  // It takes the lab's ID.
	verbImage = "image" // It takes an image's digest.
	verbRelay = "relay" // It takes a daemon's name.
	verbExec  = "exec"  // It takes a host's name and the words of a command.
)

var _ = reexec.Register(string(partRole), func(ctx context.Context, args []string) error {
	verb, lab := args[0], args[1]
	switch verb {
	case verbUp:
		return bringUpPart(ctx, lab, fleet.AcceptSession())
	case verbDown:
		return local.DownPart(lab, args[2])
	case verbImage:
		return receiveImage(ctx, fleet.AcceptSession(), args[2])
	case verbRelay:
		return relay(naming.Socket(lab, args[2]))
	case verbExec:
		return execUntilHangUp(lab, args[2], args[3:])
	}
	return fmt.Errorf("a part cannot %s", verb)
})

// A startRequest holds all that a machine needs to plan its part and bring it up.
type startRequest struct {
	// Topology is in YAML.
	Topology     []byte
	Options      plan.Options
	Distribution *plan.Distribution `json:"Spread"`
	// Machine is the receiver's index in Distribution.Logins.
	Machine int `json:"Part"`
	Keys    supervisor.Keys
	Images  imageDigests `json:",omitzero"`
}

// bringUpPart is a machine's side of the session that brings a lab up.
func bringUpPart(ctx context.Context, lab string, session *fleet.Session) error {
	var machine fleet.Machine
	if err := session.Receive(&machine); err != nil {
		return err
	}
	if err := local.CheckRootAndKernel(); err != nil {
		return err
	}
	if local.HasFolder(lab) {
		return input.Errorf("it has a lab %s already: "+
			"remove that with `volur down` where it was brought up, or name this one with --lab", lab)
	}
	address, err := findTunnelAddress(machine)
	if err != nil {
		return err
	}
	if err := session.Send(address); err != nil {
		return err
	}

	if err := measureMTUs(ctx, session, address); err != nil {
		return err
	}
	return startPart(ctx, session)
}

// startPart answers a startRequest. If the operator hangs up before the part is up, the part is rolled back.
func startPart(ctx context.Context, session *fleet.Session) error {
	var request startRequest
	if err := session.Receive(&request); err != nil {
		return err
	}
	t, err := format.Read("the lab's topology", bytes.NewReader(request.Topology))
	if err != nil {
		return err
	}
	p, err := plan.NewPart(t, request.Options, request.Distribution, request.Machine)
	if err != nil {
		return err
	}
	ctx = session.UntilHangUp(ctx)
	p.Images, err = request.Images.unpack(ctx)
	if err != nil {
		return err
	}
	if _, err := local.Up(ctx, p, request.Keys); err != nil {
		return err
	}
	return session.Send(local.Warnings(p))
}
