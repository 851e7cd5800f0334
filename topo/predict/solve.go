package predict

import (
	"fmt"
	"slices"
	"strings"

	"volur/topo/forward"
)

// A flowDirection is one direction of a flow that is being steered, with its share of the Goal.
type flowDirection struct {
	pair hostPair
	key  forward.Key
	// field is the field of key whose value is to be found. It is zero in key.
	field forward.Fields
	// path is the whole path to take, or nil.
	path Path
	// via names the switches to pass if path is nil.
	via []string
}

// keyWith returns the key with value in the field that is to be found.
func (d *flowDirection) keyWith(value uint32) forward.Key {
	key := d.key
	switch d.field {
	case forward.FieldSrcPort:
		key.Ports |= value << 16
	case forward.FieldDstPort:
		key.Ports |= value
	default:
		key.FlowLabel = value
	}
	return key
}

// A choice is a switch with several next hops, at which the hash must pick a certain port.
type choice struct {
	table *forward.Table
	entry *forward.Entry
	port  int
	// direction is the index of the flowDirection that passes the switch.
	direction int
}

func (c choice) isMadeBy(key *forward.Key) bool { return c.table.Choose(c.entry, key) == c.port }

// solve returns a usable value that puts one or two directions of a flow where they should go.
//
// If a direction has only one possible path, each linear hash on that path gives equations for the value, and only
// their solutions are tried. If it has several, each value is tried by walking the packet through the network.
func (n *Network) solve(directions []flowDirection, values valueRange, usable func(uint32) bool) (uint32, error) {
	var choiceBuffer [usualMaxHops]choice
	choices := choiceBuffer[:0]
	var system equations
	var toPass [2]waypoints // for each direction that has several possible paths
	for i := range directions {
		var pathBuffer [usualMaxHops]arrival
		path, via, err := n.pathOrWaypoints(&directions[i], pathBuffer[:0])
		if err != nil {
			return 0, err
		}
		toPass[i] = via
		choices, err = n.appendChoices(choices, directions, i, path, &system)
		if err != nil {
			return 0, err
		}
	}

	for value := range system.solutions(values) {
		if makesChoices(choices, directions, value) && n.passesWaypoints(directions, toPass, value) && usable(value) {
			return value, nil
		}
	}
	return 0, fmt.Errorf("%w: no usable %s hashes onto it; "+
		"try another path, another destination port, other hash settings, or `volur stitch`",
		ErrUnreachable, values.name)
}

// pathOrWaypoints returns the path that a direction must take if only one meets its goal, and the waypoints that it
// must pass if several do. It returns neither if the direction has no goal.
func (n *Network) pathOrWaypoints(d *flowDirection, buffer []arrival) ([]arrival, waypoints, error) {
	if d.path != nil {
		path, err := n.arrivalsOf(d.pair, d.path, buffer)
		return path, nil, err
	}
	if len(d.via) == 0 {
		return nil, nil, nil
	}
	via, err := parseVia(n.topology, d.via)
	if err != nil {
		return nil, nil, err
	}

	var first []arrival
	for path := range n.routesVia(d.pair, via) {
		for _, at := range path {
			if n.switches[at.sw]().isUnpredictable(&d.key) {
				return nil, nil, n.unpredictableAt(at.sw, &d.key)
			}
		}
		if first != nil {
			return nil, via, nil
		}
		first = slices.Clone(path)
	}
	if first == nil {
		return nil, nil, notRouted(d.pair, strings.Join(d.via, ","))
	}
	return first, nil, nil
}

// appendChoices appends the choices that keep directions[index] on a path, and adds their equations to system.
func (n *Network) appendChoices(
	choices []choice, directions []flowDirection, index int, path []arrival, system *equations,
) ([]choice, error) {
	d := &directions[index]
	for i, at := range path {
		port := d.pair.dst.Port
		if i+1 < len(path) {
			port = n.previous(path[i+1]).Port
		}

		sw := n.switches[at.sw]()
		if sw.isUnpredictable(&d.key) {
			return nil, n.unpredictableAt(at.sw, &d.key)
		}
		entry := sw.nextHops(&d.key)
		mask, value, possible := entry.Requires(port)
		if !possible {
			return nil, notRouted(d.pair, n.pathOf(d.pair, path, &d.key).String())
		}
		if entry.Multipath() {
			choices = append(choices, choice{table: sw.Table, entry: entry, port: port, direction: index})
			system.require(&sw.Hasher, d, mask, value)
		}
	}
	return choices, nil
}

// makesChoices reports whether every switch picks the port of its choice, given value.
func makesChoices(choices []choice, directions []flowDirection, value uint32) bool {
	for _, c := range choices {
		if key := directions[c.direction].keyWith(value); !c.isMadeBy(&key) {
			return false
		}
	}
	return true
}

// passesWaypoints reports whether each direction that has waypoints passes them and is delivered, given value.
func (n *Network) passesWaypoints(directions []flowDirection, toPass [2]waypoints, value uint32) bool {
	for i := range directions {
		if len(toPass[i]) == 0 {
			continue
		}
		var buffer [usualMaxHops]arrival
		key := directions[i].keyWith(value)
		path, delivered := n.walk(directions[i].pair, &key, buffer[:0])
		if !delivered || !toPass[i].passedBy(n.topology, path) {
			return false
		}
	}
	return true
}
