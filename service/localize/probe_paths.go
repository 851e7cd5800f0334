package localize

import (
	"cmp"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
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
	// components lists all that the probes cross. For an echo, it ends with the components of the reverse path.
	components []componentID
	// forwardLen is how many of the components are on the forward path.
	forwardLen int
	// rank orders paths for sortByRank. Lower is better.
	rank float64
}

func (p *probePath) crosses(c componentID) bool { return slices.Contains(p.components, c) }

func sortByRank(paths []probePath) {
	slices.SortStableFunc(paths, func(x, y probePath) int { return cmp.Compare(x.rank, y.rank) })
}

// pathsThrough finds up to count paths that cross a component, by a random walk over pairs of hosts. Each step starts
// from the last pair whose path crossed the component. That works in a fabric of any shape and size.
func (a *Analysis) pathsThrough(config ProbeConfig, c componentID, count int) (paths []probePath) {
	t := predict.TopologyOf(config.Network)
	for tries := 0; len(paths) < count && tries < count*triesPerPath; tries += portsPerHostPair {
		src, dst := a.randomHostPair(config, t, c)
		for range portsPerHostPair {
			path, found := a.randomPath(config, t, src, dst)
			if found && path.crosses(c) {
				paths = append(paths, path)
				a.setExampleHosts(c, &path)
				break
			}
		}
	}
	return paths
}

// randomHostPair returns a component's example hosts, after replacing each with a random host half of the time.
func (a *Analysis) randomHostPair(config ProbeConfig, t *graph.Topology, c componentID) (src, dst string) {
	flipCoin := func() bool { return config.Random.IntN(2) == 0 }
	randomHost := func() string { return t.Hosts[config.Random.IntN(len(t.Hosts))].Name }

	src = a.names[a.exampleHosts[c][0]]
	if flipCoin() {
		src = randomHost()
	}
	dst = a.names[a.exampleHosts[c][1]]
	if flipCoin() {
		dst = randomHost()
	}

	// A whole link or a switch can be crossed in either direction. A host without hostd can only answer echoes.
	isUndirected := a.keys[c].class == wholeLink || a.keys[c].class == wholeSwitch
	if (flipCoin() && isUndirected) || !config.HasHostd(src) {
		return dst, src
	}
	return src, dst
}

// setExampleHosts makes the ends of a path the example hosts of a component, in the direction that crosses it.
func (a *Analysis) setExampleHosts(c componentID, path *probePath) {
	src := a.nodeID(path.Src)
	dst := a.nodeID(path.Dst)
	if path.Source == Echo && !slices.Contains(path.components[:path.forwardLen], c) {
		src, dst = dst, src
	}
	a.exampleHosts[c] = [2]nodeID{src, dst}
}

// randomPath returns the path of a probe from src to dst with a random source port. If dst has no hostd, the probe is
// an echo. Nothing is found if src cannot send probes, or if the path cannot be predicted.
func (a *Analysis) randomPath(config ProbeConfig, t *graph.Topology, src, dst string) (path probePath, found bool) {
	srcHost, srcErr := t.Host(src)
	dstHost, dstErr := t.Host(dst)
	if srcErr != nil || dstErr != nil || src == dst || !config.HasHostd(src) {
		return path, false
	}

	path.Header = forward.Header{
		Src:     t.HostAddrs(srcHost).V4,
		Dst:     t.HostAddrs(dstHost).V4,
		Proto:   forward.TCP,
		SrcPort: uint16(minSrcPort + config.Random.IntN(1<<16-minSrcPort)),
		DstPort: config.Port,
	}
	forwardPath, err := config.Network.Predict(path.Header)
	if err != nil {
		return path, false
	}
	path.Count = Count{Source: Probe, Src: src, Dst: dst, Path: forwardPath.String()}
	path.components = a.appendComponents(nil, a.nodeID(src), a.nodeID(dst), path.Path)
	path.forwardLen = len(path.components)
	if config.HasHostd(dst) {
		return path, true
	}

	reversePath, err := config.Network.Predict(path.Header.Reply())
	if err != nil {
		return path, false
	}
	path.Source = Echo
	path.ReversePath = reversePath.String()
	path.components = a.appendComponents(path.components, a.nodeID(dst), a.nodeID(src), path.ReversePath)
	return path, true
}
