package localize

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"volur/internal/topo/forward"
	"volur/internal/topo/graph"
	"volur/internal/topo/predict"
)

const (
	// A lead's probes are spread over several paths, so that nothing else is on all of them.
	fewestPaths, mostOnPath = 4, 40
	// choice is how many paths are found for each that is taken, in up to so many tries each.
	choice, triesEach = 4, 60
	portsPerPair      = 6
)

// Order is probes for a host to send by one path.
type Order struct {
	// Count is what it will measure. Sent is the number of probes.
	Count
	Header forward.Header
}

// Prober is what planning probes needs to know.
type Prober struct {
	Network *predict.Network
	// TakesPart reports whether a host can send and count probes.
	TakesPart func(host string) bool
	// Port is where probes go to.
	Port   uint16
	Random *rand.Rand
}

type plannedPath struct {
	Order
	parts []part
	// flaw is how much else is on it.
	flaw float64
}

// Plan returns the probes, at most budget in all, that would do the most to settle what is in doubt.
func (a *Analysis) Plan(prober Prober, budget int) (orders []Order) {
	for _, l := range a.leads(budget) {
		count := min(int(l.probes), max(fewestPaths, (int(l.probes)+mostOnPath-1)/mostOnPath))
		paths := a.pathsThrough(prober, l.part, choice*count)
		for i := range paths {
			paths[i].flaw = a.flawOf(&paths[i], l)
		}
		if l.must {
			paths = slices.DeleteFunc(paths, func(p plannedPath) bool { return slices.Contains(p.parts, l.apart[0]) })
		}
		slices.SortStableFunc(paths, func(x, y plannedPath) int { return cmp.Compare(x.flaw, y.flaw) })
		for _, path := range paths[:min(len(paths), count)] {
			path.Sent = float64(int(l.probes) / count)
			orders = append(orders, path.Order)
		}
	}
	return orders
}

func (a *Analysis) flawOf(path *plannedPath, l lead) (flaw float64) {
	for _, e := range a.episodes {
		if e.to == ongoing && e.part != l.part && slices.Contains(path.parts, e.part) {
			flaw += 1 + e.hazard
		}
	}
	for _, p := range l.apart {
		if slices.Contains(path.parts, p) {
			flaw += 0.5
		}
	}
	if path.Source == Echo {
		flaw += 0.1
	}
	return flaw
}

// pathsThrough finds up to count paths that cross a part. It starts from pairs of hosts whose packets
// have crossed it, and changes one or both, which works in a fabric of any shape and size.
func (a *Analysis) pathsThrough(prober Prober, p part, count int) (paths []plannedPath) {
	t, crossed := predict.TopologyOf(prober.Network), a.forward.of(p)
	for tries := 0; len(paths) < count && tries < count*triesEach; tries += portsPerPair {
		o := &a.observations[crossed[prober.Random.IntN(len(crossed))]]
		ends := [2]string{a.names[o.src], a.names[o.dst]}
		for i := range ends {
			if prober.Random.IntN(2) == 0 {
				ends[i] = t.Hosts[prober.Random.IntN(len(t.Hosts))].Name
			}
		}
		if prober.Random.IntN(2) == 0 && a.keys[p].kind <= wholeSwitch || !prober.TakesPart(ends[0]) {
			ends[0], ends[1] = ends[1], ends[0]
		}
		for range portsPerPair {
			if path, found := a.drawPath(prober, t, ends[0], ends[1]); found && slices.Contains(path.parts, p) {
				paths = append(paths, path)
				break
			}
		}
	}
	return paths
}

func (a *Analysis) drawPath(prober Prober, t *graph.Topology, src, dst string) (path plannedPath, found bool) {
	from, srcErr := t.Host(src)
	to, dstErr := t.Host(dst)
	if srcErr != nil || dstErr != nil || src == dst || !prober.TakesPart(src) {
		return path, false
	}
	path.Source, path.Src, path.Dst = Probe, src, dst
	path.Header = forward.Header{
		Src: t.HostAddrs(from).V4, Dst: t.HostAddrs(to).V4, Proto: forward.TCP, SrcPort: uint16(1024 + prober.Random.IntN(1<<16-1024)), DstPort: prober.Port,
	}
	there, err := prober.Network.Predict(path.Header)
	if err != nil {
		return path, false
	}
	path.Path = there.String()
	path.parts = a.appendParts(nil, a.node(src), a.node(dst), path.Path)
	if prober.TakesPart(dst) {
		return path, true
	}
	back, err := prober.Network.Predict(path.Header.Reply())
	if err != nil {
		return path, false
	}
	path.Source, path.ReversePath = Echo, back.String()
	path.parts = a.appendParts(path.parts, a.node(dst), a.node(src), path.ReversePath)
	return path, true
}
