package topo

import (
	"iter"
	"net/netip"

	"volur/topo/predict"
)

// The errors of a [Network] may wrap one of these. Test for them with [errors.Is].
var (
	// ErrNoRoute means that a switch would drop the packet: a link is down, or routes have yet to converge.
	ErrNoRoute = predict.ErrNoRoute
	// ErrUnpredictable means that a switch on the path does not choose by the header, as under CONGA.
	ErrUnpredictable = predict.ErrUnpredictable
	// ErrUnreachable means that routes allow a path, but no usable port or flow label hashes onto it.
	ErrUnreachable = predict.ErrUnreachable
)

// Network is a topology with one version of its switch state. It has no exported fields, and is safe for concurrent
// use. [Load] and [Read] make one from a topology, and testbed's Lab.Network makes one from a running lab.
type Network predict.Network

// Version returns the version of the switch state. Versions begin at 1 and only grow.
func (n *Network) Version() uint64 { return n.predictor().Version() }

// Hosts lists the names of the hosts.
func (n *Network) Hosts() []string { return n.predictor().Hosts() }

// Interfaces lists a name for each link of a host, from eth0 on: the host's own, and then names like "h1-eth1".
// [Network.Addrs] gives the addresses on each. A packet's addresses tell which links it takes.
func (n *Network) Interfaces(host string) ([]string, error) {
	t := predict.TopologyOf(n.predictor())
	index, err := t.WholeHost(host)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, entry := range t.InterfacesOf(index) {
		names = append(names, t.Hosts[entry].Name)
	}
	return names, nil
}

// Switches lists the names of the switches.
func (n *Network) Switches() []string { return n.predictor().Switches() }

// Addrs returns the addresses of the host, interface or switch with the given name. A host's are those of eth0.
func (n *Network) Addrs(node string) (ipv4, ipv6 netip.Addr, err error) {
	return n.predictor().Addrs(node)
}

// Warnings says what was guessed in reading the topology, and which of its settings are legal but probably not meant.
// Above all, it finds hash settings under which no source port reaches some shortest path. In a large fabric it tries
// only a sample of the pairs of racks.
func (n *Network) Warnings() []string { return n.predictor().Warnings() }

// Predict returns the path of a packet with header h. With [ErrNoRoute] it returns the path up to where the packet
// is dropped, and with [ErrUnpredictable] the part of the path that is known.
//
// Here and in Paths and Steer, an address may also be an unassigned one in a rack's subnet. The result then holds for
// whichever host of that rack has taken the address.
func (n *Network) Predict(h Header) (Path, error) {
	path, err := n.predictor().Predict(internalHeader(h))
	return publicPath(path), err
}

// Paths yields every path that the routes allow between two hosts. Hash settings may leave some
// of the paths unreachable. There can be very many in a grid or a chain of parallel links.
func (n *Network) Paths(src, dst netip.Addr) (iter.Seq[Path], error) {
	paths, err := n.predictor().Paths(src, dst)
	return publicPaths(paths), err
}

// DisjointPaths yields up to count paths between two hosts that share no link between switches. Their total length
// is the shortest possible. Routes need not lead along them, so some may need [Network.Stitch].
func (n *Network) DisjointPaths(src, dst netip.Addr, count int) (iter.Seq[Path], error) {
	paths, err := n.predictor().DisjointPaths(src, dst, count)
	return publicPaths(paths), err
}

// Steer returns h with a source port or flow label that meets the goal, and the header of its replies.
// It considers every port, and every flow label below 2¹⁹, so [ErrUnreachable] means that none meets the goal.
func (n *Network) Steer(h Header, goal Goal) (Steering, error) {
	steering, err := n.predictor().Steer(internalHeader(h), internalGoal(goal))
	return publicSteering(steering), err
}

// Stitch returns the MPLS labels that put every packet from src to dst on one path, whatever its ports.
// The path passes the switches of via in order, by a shortest route from each to the next, so it may be longer than
// routes allow. To stitch a whole path, pass the result of [Path.Via].
func (n *Network) Stitch(src, dst netip.Addr, via []string) (Labels, error) {
	labels, err := n.predictor().Stitch(src, dst, via)
	return Labels(labels), err
}

// Goal says where [Network.Steer] should put a flow. Give each direction a whole path, some switches, or neither.
type Goal struct {
	// Path is the whole path to take, from Network.Paths or Network.Predict. It is the fastest goal to solve.
	Path Path
	// ReversePath is the whole path for replies to take.
	ReversePath Path
	// Via names switches to pass, in order. "s2#1" enters s2 by the first of several parallel links.
	Via []string
	// ReverseVia names switches for replies to pass, in order.
	ReverseVia []string
	// ByFlowLabel varies the IPv6 flow label and leaves the source port as it is.
	ByFlowLabel bool
	// Avoid lists ports or flow labels not to choose. Ports below 1024 and flow label 0 are never chosen.
	Avoid []uint32
}

// Steering is the headers of both directions of a steered flow.
type Steering struct {
	// Header is the header that was given to Network.Steer, with the chosen source port or flow label.
	Header Header
	// Reply is the header of the replies.
	Reply Header
}
