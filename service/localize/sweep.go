package localize

// A probe sweep sends sweepTrain probes on each of its paths. One that is lost then has neighbours to be timed by.
const sweepTrain = 4

// sweepKinds holds the kinds of probe that the passes of a sweep use in turn.
var sweepKinds = [...]probeKind{{bytes: fullSize}, {ipv6: true}, {bytes: fullSize, ipv6: true}, {echo: true}}

// A Sweep plans probes that cross every link direction, pass after pass. Each pass has new hosts and paths, so in time
// it also tries every route entry and pair of hosts. The zero Sweep is ready to use, always with the same Evidence.
type Sweep struct {
	passes int
	// pending holds the link directions that this pass has yet to visit, and isCovered those that it has crossed.
	pending   []directionID
	isCovered map[directionID]bool
	// misses counts, for each link direction, the passes in a row that have found no path through it.
	misses map[directionID]int
}

// Plan returns the sweep's next probes, which are at most budget in all. The Evidence must be from EvidenceFor.
func (s *Sweep) Plan(e *Evidence, config ProbeConfig, budget int) (orders []ProbeOrder) {
	// A fabric without any path must not keep the sweep searching.
	maxFailures := 8 + budget/sweepTrain
	for failures := 0; budget >= sweepTrain && failures < maxFailures; {
		if len(s.pending) == 0 {
			s.beginPass(e, config)
			failures++
			continue
		}
		d := s.pending[0]
		s.pending = s.pending[1:]
		if s.isCovered[d] {
			continue
		}

		path, found := s.bestPath(e, config, d)
		if !found {
			s.misses[d]++
			failures++
			continue
		}
		for _, crossed := range path.directions {
			s.isCovered[crossed] = true
			delete(s.misses, crossed)
		}
		path.Sent = sweepTrain
		orders = append(orders, path.ProbeOrder)
		budget -= sweepTrain
	}
	return orders
}

// beginPass lists the link directions in random order. Those that no route seems to use are tried only now and then.
func (s *Sweep) beginPass(e *Evidence, config ProbeConfig) {
	const maxMisses, retryEvery = 2 * len(sweepKinds), 4*len(sweepKinds) + 1

	s.passes++
	s.isCovered = map[directionID]bool{}
	if s.misses == nil {
		s.misses = map[directionID]int{}
	}
	for _, i := range config.Random.Perm(len(e.directions)) {
		if d := directionID(i); s.misses[d] < maxMisses || (s.passes+i)%retryEvery == 0 {
			s.pending = append(s.pending, d)
		}
	}
}

// bestPath returns, of a few paths through a link direction, the one that covers the most that is still uncovered.
func (s *Sweep) bestPath(e *Evidence, config ProbeConfig, d directionID) (best probePath, found bool) {
	const pathsToCompare = 4

	paths := e.pathsThrough(config, e.directions[d], sweepKinds[s.passes%len(sweepKinds)], pathsToCompare)
	for i := range paths {
		for _, crossed := range paths[i].directions {
			if !s.isCovered[crossed] {
				paths[i].rank--
			}
		}
	}
	if len(paths) == 0 {
		return best, false
	}
	sortByRank(paths)
	return paths[0], true
}
