package localize

import "slices"

// maxIterations bounds the main loop of the method Votes.
const maxIterations = 1000

// totalsByPath returns one observation for each path, with its packets and retransmissions summed over all slots. The
// methods Paper and Votes work on these totals, because they take no account of time.
func (e *Evidence) totalsByPath() (paths []observation) {
	type pathKey struct {
		src, dst nodeID
		pathHash uint64
	}
	positions := make(map[pathKey]int, len(e.observations))
	for _, o := range e.observations {
		key := pathKey{src: o.src, dst: o.dst, pathHash: o.pathHash}
		i, known := positions[key]
		if !known {
			positions[key] = len(paths)
			paths = append(paths, o)
			continue
		}
		paths[i].sent += o.sent
		paths[i].retransmitted += o.retransmitted
		if o.ackComponents != nil {
			paths[i].ackComponents = o.ackComponents
		}
	}
	return paths
}

// markLossy marks, by componentID, the components of the given classes that are on a path with retransmissions.
func (e *Evidence) markLossy(paths []observation, classes ...componentClass) []bool {
	isLossy := make([]bool, len(e.keys))
	for _, path := range paths {
		if path.retransmitted > 0 {
			for _, c := range path.components {
				isLossy[c] = slices.Contains(classes, e.keys[c].class)
			}
		}
	}
	return isLossy
}

// packets returns the packets sent, or the retransmissions if those are more. So no loss rate comes out above 1.
func (o *observation) packets() float32 { return max(o.sent, o.retransmitted) }
