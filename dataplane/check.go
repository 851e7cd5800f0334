package dataplane

import (
	"slices"

	"volur/dataplane/internal/port"
	"volur/dataplane/packet"
	"volur/topo/graph"
)

// A Checker sends test frames across a cable, or across the tunnels to one machine. If a plane is at the far end, it
// sends them back. They pass by the link model, and appear in no counter of either plane.
type Checker struct {
	// Heard has the test frames that have arrived unchanged: answers to ours, and the far end's questions.
	Heard <-chan packet.Check

	plane *Plane
	out   graph.Direction
}

// Checker returns the checker for the Out of an Attachment that is Checked, or of the first Tunnel to an address.
func (p *Plane) Checker(out graph.Direction) *Checker {
	return &Checker{Heard: p.shared.heardChecks[out], plane: p, out: out}
}

// Send has each worker send a frame of that size, since each has a queue of its own.
func (c *Checker) Send(size int) {
	c.plane.onEachWorker(func(w *worker) {
		w.checkers[c.out].Send(packet.Check{Worker: uint16(w.index), Size: size})
	})
}

// newHeardChecks makes a channel for each direction that has a Checker.
func newHeardChecks(config *Config) map[graph.Direction]chan packet.Check {
	const roomForEachWorker = 16
	channels := map[graph.Direction]chan packet.Check{}
	add := func(out graph.Direction) { channels[out] = make(chan packet.Check, roomForEachWorker*config.Workers) }
	for _, a := range config.Attachments {
		if a.Checked {
			add(a.Out)
		}
	}
	for i, t := range config.Tunnels {
		if slices.IndexFunc(config.Tunnels, func(other Tunnel) bool { return other.Remote == t.Remote }) == i {
			add(t.Out)
		}
	}
	return channels
}

// cableOf returns the addresses for test frames that leave one switch for another.
func cableOf(t *graph.Topology, out graph.Direction) port.Cable {
	ends := t.Links[out.Link].Ends
	return port.Cable{
		Link:   uint32(out.Link),
		Local:  packet.MACOf(t.SwitchAddrs(ends[out.Side].Index).MAC()),
		Remote: packet.MACOf(t.SwitchAddrs(ends[1-out.Side].Index).MAC()),
	}
}
