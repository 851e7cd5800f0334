package localize

import (
	"cmp"
	"slices"

	"volur/topo/graph"
)

// A componentID is the number of a component in a registry.
type componentID int32

// A directionID is the number of a link direction among the link directions alone. They are far fewer than the
// components, so a table by directionID stays in the cache.
type directionID int32

// A componentClass is like a Kind, but also tells a whole link from one direction of it.
type componentClass uint8

// When two components explain the counts equally well, the earlier class is named.
const (
	wholeLink componentClass = iota
	wholeSwitch
	routeEntry
	linkDirection
	hostStack
)

// A componentKey is a Component with IDs in place of names.
type componentKey struct {
	// first and second are the nodes, in the order of Component.Nodes. A switch or a host has only the first.
	first, second nodeID
	// parallel picks one of several links between the same two switches.
	parallel uint16
	class    componentClass
}

// A registry gives an ID to each component that a path names. A million paths may pass through it, so it
// keeps what one hop needs close together in memory.
type registry struct {
	nameTable
	// nodes is indexed by nodeID. It catches up with the names whenever a path is read.
	nodes []nodeInfo
	// racks is the number of ToRs that have been the destination of a route.
	racks int32

	// keys is indexed by componentID.
	keys []componentKey
	// directions is indexed by directionID.
	directions []componentID
	// idByKey finds the components that can be reached from more than one nodeInfo: whole links, switches, hosts, and
	// the route entries for hosts.
	idByKey map[componentKey]componentID

	// exampleHosts holds, for each component, a source and a destination whose path has crossed the component. The
	// search for probe paths starts from them.
	exampleHosts [][2]nodeID
	// currentHosts is the source and the destination of the path being read. A new component gets them as its example.
	currentHosts [2]nodeID
}

// A nodeInfo holds the IDs of the components at one node.
type nodeInfo struct {
	// neighbours is sorted. Each entry is a nodeID, followed by 16 bits that pick one of the parallel links to it.
	neighbours []uint64
	// hops[i] leads to neighbours[i].
	hops []hop

	// routesPlusOne holds a switch's route entries, indexed by the number of the destination rack. Each is a
	// componentID plus one, so that zero means none.
	routesPlusOne []componentID
	// rackPlusOne is the number of a ToR's own rack plus one, or zero if it has no number yet.
	rackPlusOne int32

	// wholePlusOne is, for a further interface, the ID of its host plus one. All links of a host share its stack.
	wholePlusOne nodeID

	// The remaining fields are a host's. They stay valid for as long as its paths name the same ToR.

	// torPlusOne is the ID of the host's ToR plus one, or zero if no path has named the host yet.
	torPlusOne       nodeID
	uplink, downlink hop
	// hostRoute is the ToR's route entry for the host.
	hostRoute componentID
	stack     componentID
}

// A hop is the components that a packet crosses from one node to the next.
type hop struct {
	number    directionID
	direction componentID
	link      componentID
	// nextSwitch is unset if the hop leads to a host.
	nextSwitch componentID
}

func newRegistry() registry {
	return registry{nameTable: newNameTable(), idByKey: map[componentKey]componentID{}}
}

// addNodes makes room for the nodes whose names are new.
func (r *registry) addNodes() {
	if missing := len(r.names) - len(r.nodes); missing > 0 {
		r.nodes = append(r.nodes, make([]nodeInfo, missing)...)
	}
}

// newComponent registers a component that is known to have no ID yet.
func (r *registry) newComponent(key componentKey) componentID {
	// Double the capacity. The function append grows a large slice in smaller steps, and so copies it more often.
	if len(r.keys) == cap(r.keys) {
		r.keys = slices.Grow(r.keys, len(r.keys))
		r.exampleHosts = slices.Grow(r.exampleHosts, len(r.keys))
	}
	r.keys = append(r.keys, key)
	r.exampleHosts = append(r.exampleHosts, r.currentHosts)
	return componentID(len(r.keys) - 1)
}

// findOrAdd returns the ID of a component that is kept in idByKey, and registers the component if it is new.
func (r *registry) findOrAdd(key componentKey) componentID {
	id, known := r.idByKey[key]
	if !known {
		id = r.newComponent(key)
		r.idByKey[key] = id
	}
	return id
}

// wholeLinkOf returns the link that a link direction belongs to. A link's ends are in the order of their names.
func (r *registry) wholeLinkOf(key componentKey) componentID {
	if r.names[key.first] > r.names[key.second] {
		key.first, key.second = key.second, key.first
	}
	key.class = wholeLink
	return r.findOrAdd(key)
}

// hop returns the components between two neighbours, and registers them if they are new.
func (r *registry) hop(from, to nodeID, parallel uint16, toSwitch bool) hop {
	node := &r.nodes[from]
	neighbour := uint64(to)<<16 | uint64(parallel)
	i, known := slices.BinarySearch(node.neighbours, neighbour)
	if !known {
		key := componentKey{first: from, second: to, parallel: parallel, class: linkDirection}
		h := hop{number: directionID(len(r.directions)), direction: r.newComponent(key), link: r.wholeLinkOf(key)}
		r.directions = append(r.directions, h.direction)
		if toSwitch {
			h.nextSwitch = r.findOrAdd(componentKey{first: to, class: wholeSwitch})
		}
		node.neighbours = slices.Insert(node.neighbours, i, neighbour)
		node.hops = slices.Insert(node.hops, i, h)
	}
	return node.hops[i]
}

// host returns the components between a host and its ToR. The host must be one of currentHosts.
func (r *registry) host(host, tor nodeID) *nodeInfo {
	node := &r.nodes[host]
	if node.torPlusOne == tor+1 {
		return node
	}
	node.torPlusOne = tor + 1

	// Both directions are registered at once, and each needs example hosts in its own direction.
	saved := r.currentHosts
	otherHost := saved[0] + saved[1] - host
	r.currentHosts = [2]nodeID{host, otherHost}
	node.uplink = r.hop(host, tor, 0, true)

	r.currentHosts = [2]nodeID{otherHost, host}
	node.downlink = r.hop(tor, host, 0, false)
	node.hostRoute = r.findOrAdd(componentKey{first: tor, second: host, class: routeEntry})
	whole := cmp.Or(node.wholePlusOne, host+1) - 1
	node.stack = r.findOrAdd(componentKey{first: whole, class: hostStack})

	r.currentHosts = saved
	return node
}

// rackRoute returns a switch's route entry for the rack of a ToR, and registers the entry if it is new.
func (r *registry) rackRoute(sw, tor nodeID) componentID {
	if r.nodes[tor].rackPlusOne == 0 {
		r.racks++
		r.nodes[tor].rackPlusOne = r.racks
	}
	rack := int(r.nodes[tor].rackPlusOne - 1)

	node := &r.nodes[sw]
	if rack >= len(node.routesPlusOne) {
		missing := int(r.racks) - len(node.routesPlusOne)
		node.routesPlusOne = append(node.routesPlusOne, make([]componentID, missing)...)
	}
	if node.routesPlusOne[rack] == 0 {
		node.routesPlusOne[rack] = 1 + r.newComponent(componentKey{first: sw, second: tor, class: routeEntry})
	}
	return node.routesPlusOne[rack] - 1
}

// A trail is what a packet crosses on its way.
type trail struct {
	components []componentID
	directions []directionID
}

func (t *trail) addHop(h hop) {
	t.components = append(t.components, h.direction, h.link)
	t.directions = append(t.directions, h.number)
}

// extend adds to a trail all that a packet crosses on a path from one host to the interface of another.
func (r *registry) extend(crossed *trail, hosts hostPair, path []step) {
	r.addNodes()
	r.currentHosts = [2]nodeID{hosts.src, hosts.dst}

	h := r.host(hosts.src, path[0].sw).uplink
	for i, step := range path {
		if i > 0 {
			h = r.hop(path[i-1].sw, step.sw, step.parallel, true)
		}
		crossed.addHop(h)
		crossed.components = append(crossed.components, h.nextSwitch)
	}

	lastToR := path[len(path)-1].sw
	receiver := r.host(hosts.dst, lastToR)
	crossed.addHop(receiver.downlink)

	if len(path) == 1 {
		return // Within a rack the switch bridges, and uses no route entry.
	}
	for _, step := range path[:len(path)-1] {
		crossed.components = append(crossed.components, r.rackRoute(step.sw, lastToR))
	}
	crossed.components = append(crossed.components, receiver.hostRoute)
}

// extendToSocket is extend for a packet that goes on through the receiver's stack. The host programs count a one-way
// probe, and an echo's answer, before that.
func (r *registry) extendToSocket(crossed *trail, hosts hostPair, path []step) {
	r.extend(crossed, hosts, path)
	crossed.components = append(crossed.components, r.nodes[hosts.dst].stack)
}

// extendByCount adds to a trail all that can lose the packets of a count.
func (r *registry) extendByCount(crossed *trail, c *numberedCount) {
	if c.Source == Probe {
		r.extend(crossed, c.hosts, c.path)
		return
	}
	r.extendToSocket(crossed, c.hosts, c.path)
	if c.Source == Echo && len(c.reversePath) > 0 {
		r.extend(crossed, c.hosts.reversed(), c.reversePath)
	}
}

// component turns an ID back into names.
func (r *registry) component(id componentID) Component {
	key := r.keys[id]
	first := r.names[key.first]
	second := r.names[key.second]
	switch key.class {
	case wholeSwitch:
		return Component{Kind: Switch, Nodes: []string{first}}
	case hostStack:
		return Component{Kind: Host, Nodes: []string{first}}
	case routeEntry:
		return Component{Kind: Route, Nodes: []string{first, second}}
	default:
		return Component{
			Kind:   Link,
			Nodes:  []string{first, graph.WithParallel(second, int(key.parallel))},
			OneWay: key.class == linkDirection,
		}
	}
}
