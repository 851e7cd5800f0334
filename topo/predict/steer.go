package predict

import (
	"errors"
	"slices"

	"volur/internal/input"
	"volur/topo/forward"
)

// ErrUnreachable is the cause when the routes allow a path and no usable port or label hashes onto it.
var ErrUnreachable = errors.New("no header takes that path")

// A Goal says where a flow should go. Give each direction a whole path, some switches to pass, or neither.
type Goal struct {
	// Path and ReversePath are whole paths from Paths or Predict. They are the fastest to solve.
	Path, ReversePath Path
	// Via and ReverseVia name switches to pass, in order. "s2#1" enters s2 by its first parallel link.
	Via, ReverseVia []string
	// ByFlowLabel chooses the IPv6 flow label and leaves the source port alone.
	ByFlowLabel bool
	// Avoid lists ports or flow labels not to choose. Ports below 1024 and flow label 0 are never chosen.
	Avoid []uint32
}

// Steering is the headers of both directions of a steered flow.
type Steering struct {
	Header, Reply forward.Header
}

// Steer returns h with a source port or flow label that meets the goal, and the header of its replies.
// It considers every port, and every flow label below 2¹⁹, so ErrUnreachable means that none of them meets the goal.
func (n *Network) Steer(h forward.Header, goal Goal) (Steering, error) {
	return SteerWhere(n, h, goal, func(uint32) bool { return true })
}

// SteerWhere is Steer for a caller that can refuse a port or flow label. It calls accept with each value that meets
// the goal, until accept returns true.
func SteerWhere(n *Network, h forward.Header, goal Goal, accept func(uint32) bool) (Steering, error) {
	pair, err := n.pairOf(h.Src, h.Dst)
	if err != nil {
		return Steering{}, err
	}
	h.Labels = forward.Labels{}
	usable := func(value uint32) bool { return !slices.Contains(goal.Avoid, value) && accept(value) }
	directions := [2]flowDirection{
		{pair: pair, path: goal.Path, via: goal.Via},
		{pair: pair.reversed(), path: goal.ReversePath, via: goal.ReverseVia},
	}
	if goal.ByFlowLabel {
		return n.steerByFlowLabel(h, directions[:], usable)
	}
	return n.steerByPort(h, directions[:], usable)
}

// steerByPort solves both directions together, since the source port of one is the destination port of the other.
func (n *Network) steerByPort(
	h forward.Header, directions []flowDirection, usable func(uint32) bool,
) (Steering, error) {
	if !forward.HasPorts(h.Proto) {
		return Steering{}, input.Errorf(
			"%v has no source port to choose: use tcp or udp, or the IPv6 flow label", h.Proto)
	}
	h.SrcPort = 0
	directions[0].key = forward.KeyOf(h)
	directions[0].field = forward.FieldSrcPort
	directions[1].key = forward.KeyOf(h.Reply())
	directions[1].field = forward.FieldDstPort

	port, err := n.solve(directions, sourcePorts, usable)
	h.SrcPort = uint16(port)
	return Steering{Header: h, Reply: h.Reply()}, err
}

// steerByFlowLabel solves each direction on its own, since each end sets the flow label of what it sends.
func (n *Network) steerByFlowLabel(
	h forward.Header, directions []flowDirection, usable func(uint32) bool,
) (Steering, error) {
	if !h.Dst.Is6() {
		return Steering{}, input.Errorf("IPv4 has no flow label: use IPv6 addresses, or the source port")
	}
	if reverse := &directions[1]; reverse.path == nil && reverse.via == nil {
		directions = directions[:1] // The replies get no flow label.
	}

	h.FlowLabel = 0
	headers := [2]forward.Header{h, h.Reply()}
	for i := range directions {
		directions[i].key = forward.KeyOf(headers[i])
		directions[i].field = forward.FieldFlowLabel
		label, err := n.solve(directions[i:i+1], flowLabels, usable)
		if err != nil {
			return Steering{}, err
		}
		headers[i].FlowLabel = label
	}
	return Steering{Header: headers[0], Reply: headers[1]}, nil
}
