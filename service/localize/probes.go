package localize

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	// A lead's probes are spread over several paths, so that nothing else is on all of them.
	fewestPaths, mostOnPath = 4, 40
	// They are the best of so many, found in up to so many tries each.
	pathsFound, triesEach = 20, 60
	portsPerPair          = 6
	// The survey has at least this share of the budget.
	surveyShare = 0.4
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
	// there is how many of the parts are on the way there.
	there int
	// flaw is how much else is on it.
	flaw float64
}

// Plan returns the probes, at most budget in all, that would do the most to settle what is in doubt at a time.
func (a *Analysis) Plan(prober Prober, now float64, budget int) (orders []Order) {
	if len(a.hopeful) == 0 {
		return nil
	}
	a.present = int32(slotOf(now) - a.observations[0].slot)
	leads, kept := a.leads(), 0.0
	for i := range leads {
		a.findPaths(prober, &leads[i])
		if leads[i].isHint && len(leads[i].paths) > 0 {
			if control, isNeeded := a.controlFor(&leads[i]); isNeeded {
				a.findPaths(prober, &control)
				control.probes = leads[i].probes * float64(min(1, len(control.paths)))
				leads = append(leads, control)
			}
		}
	}
	exposures := a.exposures()
	if exposures != nil {
		kept = surveyShare * float64(budget)
		a.holdBackFaint(leads)
	}
	share(leads, float64(budget)-kept)
	for _, l := range leads {
		count := min(len(l.paths), int(l.probes), max(fewestPaths, int(math.Ceil(l.probes/mostOnPath))))
		for _, path := range l.paths[:count] {
			path.Sent = float64(min(mostOnPath, int(l.probes)/count))
			orders = append(orders, path.Order)
			budget = budget - int(path.Sent)
		}
	}
	return append(orders, a.survey(prober, exposures, budget)...)
}

// findPaths gives a lead its paths, the best first, and says how many probes it wants on those.
func (a *Analysis) findPaths(prober Prober, l *lead) {
	l.paths = a.pathsThrough(prober, l.part, pathsFound)
	if l.isRival {
		l.paths = slices.DeleteFunc(l.paths, func(p plannedPath) bool { return slices.Contains(p.parts, l.apart[0]) })
	}
	for i := range l.paths {
		l.paths[i].flaw = a.flawOf(&l.paths[i], l)
	}
	slices.SortStableFunc(l.paths, func(x, y plannedPath) int { return cmp.Compare(x.flaw, y.flaw) })
	if len(l.paths) > 0 {
		l.probes = l.wanted(a.hazardOn(slices.DeleteFunc(slices.Clone(l.paths[0].parts), func(p part) bool { return p == l.part })))
	}
}

func (a *Analysis) flawOf(path *plannedPath, l *lead) (flaw float64) {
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

// pathsThrough finds up to count paths that cross a part. It starts from a pair of hosts whose path
// has crossed it, and changes one or both, which works in a fabric of any shape and size.
func (a *Analysis) pathsThrough(prober Prober, p part, count int) (paths []plannedPath) {
	t := predict.TopologyOf(prober.Network)
	for tries := 0; len(paths) < count && tries < count*triesEach; tries += portsPerPair {
		ends := [2]string{a.names[a.crossedBy[p][0]], a.names[a.crossedBy[p][1]]}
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
				a.crossedBy[p] = [2]node{a.node(path.Src), a.node(path.Dst)}
				if path.Source == Echo && !slices.Contains(path.parts[:path.there], p) {
					slices.Reverse(a.crossedBy[p][:])
				}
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
	path.Source = Probe
	path.Src = src
	path.Dst = dst
	path.Header = forward.Header{
		Src: t.HostAddrs(from).V4, Dst: t.HostAddrs(to).V4, Proto: forward.TCP, SrcPort: uint16(1024 + prober.Random.IntN(1<<16-1024)), DstPort: prober.Port,
	}
	there, err := prober.Network.Predict(path.Header)
	if err != nil {
		return path, false
	}
	path.Path = there.String()
	path.parts = a.appendParts(nil, a.node(src), a.node(dst), path.Path)
	path.there = len(path.parts)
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
