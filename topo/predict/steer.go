package predict

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/topo/forward"
)

// ErrUnreachable is the cause when routes allow a path and no usable port or label hashes onto it.
var ErrUnreachable = errors.New("no header takes that path")

// Goal says where a flow should go. Give each direction a whole path, some switches, or neither.
type Goal struct {
	// Path and ReversePath come from Paths or Predict. They are the fastest to solve.
	Path, ReversePath Path
	// Via and ReverseVia name switches to pass, in order. "s2#1" enters s2 by its first parallel link.
	Via, ReverseVia []string
	// ByFlowLabel varies the IPv6 flow label and leaves the source port alone.
	ByFlowLabel bool
	// Avoid lists ports or labels not to choose. Ports below 1024 and label 0 are never chosen.
	Avoid []uint32
}

// Steering is the headers of both directions of a steered flow.
type Steering struct {
	Header, Reply forward.Header
}

// A leg is one direction of a flow and what is asked of it.
type leg struct {
	trip  trip
	key   forward.Key
	field forward.Fields // the field of key to choose, which is zero in it
	exact Path
	via   []string
}

func (l *leg) keyWith(value uint32) forward.Key {
	key := l.key
	switch l.field {
	case forward.FieldSrcPort:
		key.Ports |= value << 16
	case forward.FieldDstPort:
		key.Ports |= value
	default:
		key.FlowLabel = value
	}
	return key
}

// Steer returns h with a source port or flow label that meets the goal, and the header of its replies.
// It considers every port, and every label below 2¹⁹, so ErrUnreachable means that there is none.
func (n *Network) Steer(h forward.Header, goal Goal) (Steering, error) {
	return SteerWhere(n, h, goal, func(uint32) bool { return true })
}

// SteerWhere is Steer for a caller that has the last word on each port or label that would do.
// It is a function so as to stay out of the public API.
func SteerWhere(n *Network, h forward.Header, goal Goal, accept func(uint32) bool) (Steering, error) {
	usable := func(value uint32) bool { return !slices.Contains(goal.Avoid, value) && accept(value) }
	trip, err := n.tripOf(h.Src, h.Dst)
	if err != nil {
		return Steering{}, err
	}
	h.Labels = forward.Labels{}
	legs := [2]leg{{trip: trip, exact: goal.Path, via: goal.Via}, {trip: trip.reversed(), exact: goal.ReversePath, via: goal.ReverseVia}}
	if goal.ByFlowLabel {
		return n.steerByLabel(h, legs, usable)
	}
	if !forward.HasPorts(h.Proto) {
		return Steering{}, input.Errorf("%v has no source port to choose: use tcp or udp, or the IPv6 flow label", h.Proto)
	}
	h.SrcPort = 0
	legs[0].key, legs[0].field = forward.KeyOf(h), forward.FieldSrcPort
	legs[1].key, legs[1].field = forward.KeyOf(h.Reply()), forward.FieldDstPort
	port, err := n.solve(legs[:], sourcePorts, usable)
	h.SrcPort = uint16(port)
	return Steering{h, h.Reply()}, err
}

// steerByLabel solves each direction alone, since each end sets the label of what it sends.
func (n *Network) steerByLabel(h forward.Header, legs [2]leg, usable func(uint32) bool) (Steering, error) {
	if !h.Dst.Is6() {
		return Steering{}, input.Errorf("IPv4 has no flow label: use IPv6 addresses, or the source port")
	}
	h.FlowLabel = 0
	headers := [2]forward.Header{h, h.Reply()}
	for i := range legs {
		if i == 1 && legs[i].exact == nil && legs[i].via == nil {
			break
		}
		legs[i].key, legs[i].field = forward.KeyOf(headers[i]), forward.FieldFlowLabel
		var err error
		headers[i].FlowLabel, err = n.solve(legs[i:i+1], flowLabels, usable)
		if err != nil {
			return Steering{}, err
		}
	}
	return Steering{headers[0], headers[1]}, nil
}

// solve finds a value that suits all legs: by algebra where a leg has one path, by trial where it has several.
func (n *Network) solve(legs []leg, values valueRange, usable func(uint32) bool) (uint32, error) {
	var room [8]choice
	choices := room[:0]
	var system equations
	var open [2]waypoints
	for i := range legs {
		var pathRoom [8]arrival
		path, via, err := n.narrow(&legs[i], pathRoom[:0])
		if err == nil {
			choices, err = n.appendChoices(choices, legs, i, path, &system)
		}
		if err != nil {
			return 0, err
		}
		open[i] = via
	}
	for value := range system.solutions(values) {
		if allTaken(choices, legs, value) && n.allPass(legs, open, value) && usable(value) {
			return value, nil
		}
	}
	return 0, fmt.Errorf("%w: no usable %s hashes onto it; try another path, another destination port, other hash settings, or `volur stitch`", ErrUnreachable, values.name)
}

// narrow returns the one path that a leg may take, or else the waypoints that several pass.
func (n *Network) narrow(l *leg, room []arrival) ([]arrival, waypoints, error) {
	if l.exact != nil {
		path, err := n.arrivalsOf(l.trip, l.exact, room)
		return path, nil, err
	}
	if len(l.via) == 0 {
		return nil, nil, nil
	}
	via, err := parseVia(n.topology, l.via)
	if err != nil {
		return nil, nil, err
	}
	var only []arrival
	for path := range n.routesVia(l.trip, via) {
		if hiding := slices.IndexFunc(path, func(at arrival) bool { return n.switches[at.sw]().hides(&l.key) }); hiding >= 0 {
			return nil, nil, n.unpredictableAt(path[hiding].sw, &l.key)
		}
		if only != nil {
			return nil, via, nil
		}
		only = slices.Clone(path)
	}
	if only == nil {
		return nil, nil, notRouted(l.trip, strings.Join(l.via, ","))
	}
	return only, nil, nil
}

func notRouted(trip trip, path string) error {
	return input.Errorf("no route from %[1]s to %[2]s passes %[3]s in that order: `volur paths %[1]s %[2]s` lists those that exist, and `volur stitch` reaches others",
		trip.src.Name, trip.dst.Name, path)
}

func (n *Network) arrivalsOf(trip trip, path Path, arrivals []arrival) ([]arrival, error) {
	arrivals = append(arrivals, trip.start())
	for _, hop := range path[min(1, len(path)):] {
		end, found := n.topology.Owner(hop.IP)
		if !found || end.IsHost || end.Port < 0 ||
			n.topology.Switches[end.Index].Ports[end.Port].Peer.Index != arrivals[len(arrivals)-1].sw {
			return nil, notRouted(trip, path.String())
		}
		arrivals = append(arrivals, arrival{end.Index, end.Port})
	}
	if arrivals[len(arrivals)-1].sw != trip.dst.Switch {
		return nil, notRouted(trip, path.String())
	}
	return arrivals, nil
}

// A choice is a switch at which the hash must pick a certain port.
type choice struct {
	table *forward.Table
	entry *forward.Entry
	port  int
	leg   int
}

func (n *Network) appendChoices(choices []choice, legs []leg, index int, path []arrival, system *equations) ([]choice, error) {
	l := &legs[index]
	for i, at := range path {
		port := l.trip.dst.Port
		if i+1 < len(path) {
			port = n.egressTo(path[i+1])
		}
		table := n.switches[at.sw]()
		if table.hides(&l.key) {
			return nil, n.unpredictableAt(at.sw, &l.key)
		}
		entry := table.Entry(table.Lookup(&l.key))
		mask, value, possible := entry.Requires(port)
		if !possible {
			return nil, notRouted(l.trip, n.pathOf(l.trip, path, &l.key).String())
		}
		if entry.Multipath() {
			choices = append(choices, choice{table.Table, entry, port, index})
			system.require(&table.Hasher, l, mask, value)
		}
	}
	return choices, nil
}

func allTaken(choices []choice, legs []leg, value uint32) bool {
	for _, c := range choices {
		if key := legs[c.leg].keyWith(value); c.table.Choose(c.entry, &key) != c.port {
			return false
		}
	}
	return true
}

func (n *Network) allPass(legs []leg, open [2]waypoints, value uint32) bool {
	for i := range legs {
		if len(open[i]) == 0 {
			continue
		}
		var room [8]arrival
		key := legs[i].keyWith(value)
		if path, delivered := n.walk(legs[i].trip, &key, room[:0]); !delivered || !open[i].passedBy(n.topology, path) {
			return false
		}
	}
	return true
}
