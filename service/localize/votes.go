package localize

import "slices"

const (
	// defaultVoteShare is the share of all votes from which the method Votes names a link.
	defaultVoteShare = 0.03
	// Fewer than minVotes is only the rounding error that withdrawn votes leave behind.
	minVotes = 1e-6
)

// vote is the method Votes. Each path with a retransmission has one vote, which it splits evenly among its links. The
// link with the most votes is named, and the paths that cross it withdraw their votes. That repeats while the top link
// holds at least minShare of all the votes that were cast.
func (e *Evidence) vote(minShare float64) []Suspect {
	paths := e.totalsByPath()
	isLossyLink := e.markLossy(paths, wholeLink)
	pathsByLink := newIndex(paths, isLossyLink, crossedByData)

	votes := make([]float64, len(isLossyLink))
	cast := func(path *observation, vote float64) {
		links := slices.DeleteFunc(slices.Clone(path.components), func(c componentID) bool { return !isLossyLink[c] })
		for _, link := range links {
			votes[link] += vote / float64(len(links))
		}
	}

	totalVotes := 0.0
	for i := range paths {
		if paths[i].retransmitted > 0 {
			cast(&paths[i], +1)
			totalVotes++
		}
	}

	suspects := []Suspect{}
	for totalVotes > 0 && len(suspects) < maxIterations {
		topVotes := slices.Max(votes)
		if topVotes < max(minShare*totalVotes, minVotes) {
			break
		}
		top := componentID(slices.Index(votes, topVotes))

		var retransmitted, packets float64
		for _, i := range pathsByLink.of(top) {
			path := &paths[i]
			retransmitted += float64(path.retransmitted)
			packets += float64(path.packets())
			if path.retransmitted > 0 {
				cast(path, -1)
				path.retransmitted = 0
			}
		}
		suspects = append(suspects, Suspect{
			Component: e.component(top),
			Loss:      retransmitted / packets,
			Evidence:  topVotes,
		})
	}
	return suspects
}
