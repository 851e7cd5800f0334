package localize

import (
	"cmp"
	"slices"
)

const (
	defaultLossThreshold = 0.005
	mostIterations       = 1000
	// The paper leaves open when to stop. Short of a step that explains leastExplained of all drops, it would go on to fit noise.
	leastExplained = 0.01
)

// byPath sums the observations over time, as the methods that know no time want them.
func (e *Evidence) byPath() (paths []observation) {
	type key struct {
		src, dst node
		path     uint64
	}
	indexOf := make(map[key]int, len(e.observations))
	for _, o := range e.observations {
		i, known := indexOf[key{o.src, o.dst, o.path}]
		if !known {
			indexOf[key{o.src, o.dst, o.path}] = len(paths)
			paths = append(paths, o)
			continue
		}
		paths[i].sent, paths[i].resent = paths[i].sent+o.sent, paths[i].resent+o.resent
		if o.back != nil {
			paths[i].back = o.back
		}
	}
	return paths
}

// lossyParts marks the parts of some kinds that are on a path with retransmissions.
func (e *Evidence) lossyParts(paths []observation, kinds ...partKind) []bool {
	lossy := make([]bool, len(e.keys))
	for _, path := range paths {
		for _, p := range path.parts {
			lossy[p] = lossy[p] || path.resent > 0 && slices.Contains(kinds, e.keys[p].kind)
		}
	}
	return lossy
}

// A step is the loss of one part that most lowers the sum of mispredicted drops, and by how much.
type step struct {
	part       part
	loss, gain float64
}

// descend is the procedure of section 4.1.2 of the paper. A path's resent is what is yet to be explained.
func (e *Evidence) descend(threshold float64) []Suspect {
	paths := e.byPath()
	open := e.lossyParts(paths, wholeLink, wholeSwitch, routeEntry)
	forward := newIndex(paths, open, forwardParts)
	back := newIndex(paths, open, backParts)
	steps := map[part]step{}
	update := func(p part) {
		delete(steps, p)
		if open[p] {
			if s := bestStep(p, paths, forward.of(p)); s.gain > 0 {
				steps[p] = s
			}
		}
	}
	for p := range open {
		update(part(p))
	}
	suspects, drops := []Suspect{}, 0.0
	for _, path := range paths {
		drops += float64(path.resent)
	}
	for range mostIterations {
		best, found := e.bestOf(steps)
		if !found || best.gain < leastExplained*drops || !slices.ContainsFunc(paths, func(o observation) bool { return float64(o.resent) > threshold*float64(o.sent) }) {
			break
		}
		if best.loss > threshold {
			suspects = append(suspects, Suspect{Component: e.component(best.part), Loss: min(1, best.loss), Evidence: best.gain})
		}
		open[best.part] = false
		touched := map[part]bool{}
		for _, i := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(forward.of(best.part), back.of(best.part))))) {
			paths[i].resent = max(0, paths[i].resent-float32(best.loss)*max(paths[i].sent, paths[i].resent))
			for _, p := range paths[i].parts {
				touched[p] = true
			}
		}
		for p := range touched {
			update(p)
		}
	}
	return suspects
}

func (e *Evidence) bestOf(steps map[part]step) (best step, found bool) {
	for _, s := range steps {
		if !found || cmp.Or(cmp.Compare(best.gain, s.gain), cmp.Compare(e.keys[s.part].kind, e.keys[best.part].kind), cmp.Compare(s.part, best.part)) < 0 {
			best, found = s, true
		}
	}
	return best, found
}

// bestStep minimises the sum of |D - T x| over a part's forward paths: x is the median of D/T, weighted by T.
func bestStep(p part, paths []observation, crossing []int32) step {
	type ratio struct{ loss, weight float64 }
	var ratios []ratio
	var total, clean float64
	for _, i := range crossing {
		sent := float64(max(paths[i].sent, paths[i].resent))
		total += sent
		if paths[i].resent > 0 {
			ratios = append(ratios, ratio{float64(paths[i].resent) / sent, sent})
		} else {
			clean += sent
		}
	}
	s := step{part: p}
	if clean >= total/2 {
		return s
	}
	slices.SortFunc(ratios, func(a, b ratio) int { return cmp.Compare(a.loss, b.loss) })
	for below, i := clean, 0; below < total/2 && i < len(ratios); i++ {
		below, s.loss = below+ratios[i].weight, ratios[i].loss
	}
	s.gain = -clean * s.loss
	for _, r := range ratios {
		s.gain += r.weight * (r.loss - max(r.loss-s.loss, s.loss-r.loss))
	}
	return s
}
