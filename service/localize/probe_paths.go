package localize

import (
	"cmp"
	"slices"

	"volur/topo/forward"
	"volur/topo/predict"
)

const (
	// triesPerPath is how many headers may be tried for each path that is wanted.
	triesPerPath = 60
	// portsPerHostPair is how many source ports are tried before another pair of hosts is drawn.
	portsPerHostPair = 6
	minSrcPort       = 1024
)

// A probePath is a path that probes could take, with the order that would send them there.
type probePath struct {
	ProbeOrder
	// trail lists all that the probes cross. For an echo, it ends with the reverse path.
	trail
	// rank orders paths for sortByRank. Lower is better.
	rank float64
}

func (p *probePath) crosses(c componentID) bool { return slices.Contains(p.components, c) }

func sortByRank(paths []probePath) {
	slices.SortStableFunc(paths, func(x, y probePath) int { return cmp.Compare(x.rank, y.rank) })
}

// pathsThrough finds up to count paths that cross a component, by a random walk over pairs of hosts. Each step starts
// from the last pair whose path crossed the component. That works in a fabric of any shape and size.
func (e *Evidence) pathsThrough(config ProbeConfig, c componentID, kind probeKind, count int) (paths []probePath) {
	for tries := 0; len(paths) < count && tries < count*triesPerPath; tries += portsPerHostPair {
		pair := e.randomHostPair(config, c)
		if path, found := e.pathBetween(config, pair, c, kind); found {
			paths = append(paths, path)
			e.setExampleHosts(c, &path)
		}
	}
	return paths
}

// pathsBetween is pathsThrough for one pair of hosts.
func (e *Evidence) pathsBetween(
	config ProbeConfig, pair hostPair, c componentID, kind probeKind, count int,
) (paths []probePath) {
	if !config.HasHostd(e.names[pair.src]) {
		pair = pair.reversed() // The answers to echoes go the way that is wanted.
	}
	for tries := 0; len(paths) < count && tries < triesPerPath; tries += portsPerHostPair {
		if path, found := e.pathBetween(config, pair, c, kind); found {
			paths = append(paths, path)
		}
	}
	return paths
}

// pathBetween tries a few headers for a path between two hosts that crosses a component.
func (e *Evidence) pathBetween(
	config ProbeConfig, pair hostPair, c componentID, kind probeKind,
) (path probePath, found bool) {
	// Only an echo goes through a host's stack.
	kind.echo = kind.echo || e.keys[c].class == hostStack
	for range portsPerHostPair {
		path, found = e.randomPath(config, pair, kind)
		// Only the way out tests a size.
		if found && path.crosses(c) && (kind.bytes == 0 || !e.crossesOnlyBack(&path, c)) {
			path.setRoute(config.Network, kind.bytes)
			return path, true
		}
	}
	return path, false
}

// randomHostPair returns a component's example hosts, after replacing each with a random host half of the time.
func (e *Evidence) randomHostPair(config ProbeConfig, c componentID) hostPair {
	hosts := predict.TopologyOf(config.Network).Hosts
	flipCoin := func() bool { return config.Random.IntN(2) == 0 }
	randomHost := func() nodeID { return e.nodeID(hosts[config.Random.IntN(len(hosts))].Name) }

	pair := hostPair{src: e.exampleHosts[c][0], dst: e.exampleHosts[c][1]}
	if flipCoin() {
		pair.src = randomHost()
	}
	if flipCoin() {
		pair.dst = randomHost()
	}

	// A whole link or a switch can be crossed in either direction. A host without hostd can only answer echoes.
	isUndirected := e.keys[c].class == wholeLink || e.keys[c].class == wholeSwitch
	if (flipCoin() && isUndirected) || !config.HasHostd(e.names[pair.src]) {
		return pair.reversed()
	}
	return pair
}

// crossesOnlyBack reports whether a path is an echo's, and only its answers cross a component.
func (e *Evidence) crossesOnlyBack(path *probePath, c componentID) bool {
	receiver := e.nodes[e.nodeID(path.Dst)].stack
	return path.Source == Echo && slices.Index(path.components, c) > slices.Index(path.components, receiver)
}

// setExampleHosts makes the ends of a path the example hosts of a component, in the direction that crosses it.
func (e *Evidence) setExampleHosts(c componentID, path *probePath) {
	pair := hostPair{src: e.nodeID(path.Src), dst: e.nodeID(path.Dst)}
	if e.crossesOnlyBack(path, c) {
		pair = pair.reversed()
	}
	e.exampleHosts[c] = [2]nodeID{pair.src, pair.dst}
}

// randomPath returns the path of a probe between two hosts with a random source port. If the receiver has no hostd,
// the probe is an echo. Nothing is found if the sender cannot send probes, or if the path cannot be predicted.
func (e *Evidence) randomPath(config ProbeConfig, pair hostPair, kind probeKind) (path probePath, found bool) {
	t := predict.TopologyOf(config.Network)
	src, dst := e.names[pair.src], e.names[pair.dst]
	srcHost, srcErr := t.Host(src)
	dstHost, dstErr := t.Host(dst)
	if srcErr != nil || dstErr != nil || src == dst || !config.HasHostd(src) {
		return path, false
	}

	// An echo is IPv4, since the answer's flow label, and so its path, would be the choice of the receiver's kernel.
	isEcho := kind.echo || !config.HasHostd(dst)
	path.Count = Count{Source: Probe, Src: src, Dst: dst, IPv6: kind.ipv6 && !isEcho}
	path.Header = forward.Header{
		Src:     t.HostAddrs(srcHost).Of(path.IPv6),
		Dst:     t.HostAddrs(dstHost).Of(path.IPv6),
		Proto:   forward.TCP,
		SrcPort: uint16(minSrcPort + config.Random.IntN(1<<16-minSrcPort)),
		DstPort: config.Port,
	}
	if path.IPv6 {
		path.Header.FlowLabel = 1 + config.Random.Uint32N(forward.MaxFlowLabel)
	}

	forwardPath, err := config.Network.Predict(path.Header)
	if err != nil {
		return path, false
	}
	path.Path = forwardPath.String()
	if isEcho {
		reversePath, err := config.Network.Predict(path.Header.Reply())
		if err != nil {
			return path, false
		}
		path.Source = Echo
		path.ReversePath = reversePath.String()
	}
	numbered, _ := e.number(&path.Count, nil)
	e.extendByCount(&path.trail, &numbered)
	return path, true
}

// setRoute fills in the link directions of an order whose path has been predicted, and the size of its probes. That is
// at most the smallest MTU on the way.
func (o *ProbeOrder) setRoute(network *predict.Network, bytes int) {
	o.Forward, _ = predict.DirectionsOf(network, o.Header)
	if o.Source == Echo {
		o.Reverse, _ = predict.DirectionsOf(network, o.Header.Reply())
	}
	for _, d := range o.Forward {
		bytes = min(bytes, predict.TopologyOf(network).Links[d.Link].MTU)
	}
	o.ProbeBytes = bytes
}
