package localize

import (
	"slices"
	"strings"

	"volur/topo/graph"
)

// A part is a component by number.
type part int32

type partKind uint8

// Where all else is equal, the earlier kind is named.
const (
	wholeLink partKind = iota
	wholeSwitch
	routeEntry
	oneWayLink
)

type node int32

type partKey struct {
	a, b     node
	parallel uint16
	kind     partKind
}

// An atlas numbers the nodes and components that paths name. A million paths pass through it, so it
// keeps what one hop needs close together.
type atlas struct {
	names  []string
	nodes  map[string]node
	places []place
	racks  int32
	keys   []partKey
	// crossedBy has, for each part, two hosts between which a path crosses it. The next new part gets ends.
	crossedBy [][2]node
	ends      [2]node
	shared    map[partKey]part
}

// A place is what is known of a node.
type place struct {
	// neighbours is in order: a node, and in 16 bits the parallel link. hops has the way to each.
	neighbours []uint64
	hops       []hop
	// routes has a switch's entries, by the rack that they lead to. rack is its own number as one.
	routes []part // plus 1, so that 0 is none; and so are the next two
	rack   int32
	// A host has these, for as long as its paths have the same switch.
	uplinkTo node
	up, down hop
	entry    part
}

// A hop is one way along a link, and the switch that it leads to.
type hop struct {
	oneWay, link, into part
}

func newAtlas() atlas {
	return atlas{nodes: map[string]node{}, shared: map[partKey]part{}}
}

func (a *atlas) node(name string) node {
	n, known := a.nodes[name]
	if !known {
		n, name = node(len(a.names)), strings.Clone(name)
		a.nodes[name], a.names, a.places = n, append(a.names, name), append(a.places, place{})
	}
	return n
}

func (a *atlas) newPart(key partKey) part {
	if len(a.keys) == cap(a.keys) { // append would copy a large list many times more
		a.keys, a.crossedBy = slices.Grow(a.keys, len(a.keys)), slices.Grow(a.crossedBy, len(a.keys))
	}
	a.keys, a.crossedBy = append(a.keys, key), append(a.crossedBy, a.ends)
	return part(len(a.keys) - 1)
}

func (a *atlas) sharedPart(key partKey) part {
	p, known := a.shared[key]
	if !known {
		p = a.newPart(key)
		a.shared[key] = p
	}
	return p
}

func (a *atlas) wholeLinkOf(key partKey) part {
	if a.names[key.a] > a.names[key.b] {
		key.a, key.b = key.b, key.a
	}
	key.kind = wholeLink
	return a.sharedPart(key)
}

func (a *atlas) hop(from, to node, parallel uint16, intoSwitch bool) hop {
	p := &a.places[from]
	number := uint64(to)<<16 | uint64(parallel)
	i, known := slices.BinarySearch(p.neighbours, number)
	if !known {
		key := partKey{from, to, parallel, oneWayLink}
		h := hop{oneWay: a.newPart(key), link: a.wholeLinkOf(key)}
		if intoSwitch {
			h.into = a.sharedPart(partKey{a: to, kind: wholeSwitch})
		}
		p.neighbours = slices.Insert(p.neighbours, i, number)
		p.hops = slices.Insert(p.hops, i, h)
	}
	return p.hops[i]
}

// host returns a host's place, as one on a switch.
func (a *atlas) host(host, sw node) *place {
	p := &a.places[host]
	if p.uplinkTo != sw+1 {
		ends := a.ends
		other := ends[0] + ends[1] - host
		a.ends = [2]node{host, other}
		p.uplinkTo, p.up = sw+1, a.hop(host, sw, 0, true)
		a.ends = [2]node{other, host}
		p.down = a.hop(sw, host, 0, false)
		p.entry = a.sharedPart(partKey{a: sw, b: host, kind: routeEntry})
		a.ends = ends
	}
	return p
}

func (a *atlas) route(sw, rack node) part {
	if a.places[rack].rack == 0 {
		a.racks++
		a.places[rack].rack = a.racks
	}
	p, i := &a.places[sw], int(a.places[rack].rack-1)
	if i >= len(p.routes) {
		p.routes = append(p.routes, make([]part, int(a.racks)-len(p.routes))...)
	}
	if p.routes[i] == 0 {
		p.routes[i] = 1 + a.newPart(partKey{a: sw, b: rack, kind: routeEntry})
	}
	return p.routes[i] - 1
}

// appendParts appends all that a packet from one host to another crosses by a path.
func (a *atlas) appendParts(parts []part, src, dst node, path string) []part {
	var room [8]node
	switches := room[:0]
	a.ends = [2]node{src, dst}
	for text := range strings.SplitSeq(path, ",") {
		name, parallel, _ := graph.CutParallel(text) // the predictor wrote it, or the reader has checked it
		var h hop
		if to := a.node(name); len(switches) == 0 {
			h, switches = a.host(src, to).up, append(switches, to)
		} else {
			h = a.hop(switches[len(switches)-1], to, uint16(parallel), true)
			switches = append(switches, to)
		}
		parts = append(parts, h.oneWay, h.link, h.into)
	}
	rack := switches[len(switches)-1]
	last := a.host(dst, rack)
	parts = append(parts, last.down.oneWay, last.down.link)
	if len(switches) == 1 {
		return parts // within a rack the switch bridges
	}
	for _, sw := range switches[:len(switches)-1] {
		parts = append(parts, a.route(sw, rack))
	}
	return append(parts, last.entry)
}

func (a *atlas) component(p part) Component {
	key := a.keys[p]
	switch first, second := a.names[key.a], a.names[key.b]; key.kind {
	case wholeSwitch:
		return Component{Kind: Switch, Nodes: []string{first}}
	case routeEntry:
		return Component{Kind: Route, Nodes: []string{first, second}}
	default:
		return Component{Kind: Link, Nodes: []string{first, graph.WithParallel(second, int(key.parallel))}, OneWay: key.kind == oneWayLink}
	}
}
